# Values to compare the experiments with. Each row has:
#   sel        the labels of the cell in the store
#   measure    a variable of the summary (coverage unless stated)
#   along      the labels that the values belong to (nominal 0.80, 0.90, 0.95 and 0.99 unless stated)
#   checked    from a separate plain implementation of docs/method.md, with R replications
#   published  as recorded in the authors' scripts, from at most 5,000 replications. Most of the scripts use the
#              levels k/99, so that their values are at 0.808, 0.899, 0.949 and 0.990
svm:
  - {sel: {procedure: fixed}, R: 20000, checked: [.973, .987, .995, 1.0], published: about nominal}
  - {sel: {procedure: random}, R: 20000, checked: [.967, .983, .992, .999], published: about nominal}
  - {sel: {procedure: fixed}, measure: always_coverage, R: 20000, checked: [.921, .969, .988, .999]}
  - {sel: {procedure: random}, measure: always_coverage, R: 20000, checked: [.915, .963, .985, .998]}
kmeans:
  - {sel: {procedure: offline, n: 10}, R: 2000, checked: [.831, .931, .978, .999], published: about nominal}
  - {sel: {procedure: offline, n: 100}, R: 2000, checked: [.659, .664, .668, .699]}
  - {sel: {procedure: online, n: 10}, published: about nominal}
  - {sel: {procedure: online, n: 100}}
  - {sel: {procedure: bootstrap, n: 10}, published: about 0.05}
bounded_mean:
  - {sel: {procedure: online}, R: 6000, checked: [.958, .965, .975, .994], published: [.947, .961, .974, .993]}
  - {sel: {procedure: online}, measure: always_coverage, R: 6000, checked: [.867, .885, .929, .985]}
  - {sel: {procedure: offline}, R: 6000, checked: [.877, .927, .961, .994], published: [.885, .930, .962, .993]}
  - {sel: {procedure: empirical_bernstein}, published: about 1}
closed_form:
  - {sel: {procedure: closed_form}, R: 6000, checked: [.786, .873, .917, .962], published: [.819, .882, .924, .977]}
  - {sel: {procedure: halved}, R: 6000, checked: [.847, .929, .961, .985], published: [.875, .937, .968, .993]}
optional_stopping:
  - {sel: {procedure: z_interval}, R: 20000, checked: [.647, .799, .891, .976], published: [.612, .784, .878, .973]}
  - {sel: {procedure: online}, R: 1000, checked: [.925, .948, .946, .993], published: [.921, .963, .959, .984]}
  - {sel: {procedure: offline}, R: 1000, checked: [.842, .891, .930, .989], published: [.832, .895, .924, .985]}
file_drawer:
  - {sel: {procedure: z_interval}, R: 10000, checked: [0, 0, .394, .878], published: [0, 0, .41, .896]}
  - {sel: {procedure: online}, R: 1000, checked: [.884, .900, .969, 1], published: [.908, .918, .976, 1]}
  - {sel: {procedure: offline}, R: 1000, checked: [.921, .922, .969, .999], published: [.911, .915, .972, 1]}
cherry_picking:
  - {sel: {procedure: t_interval, distribution: triangular, selection_fences: population}, R: 2000, checked: [.802, .901, .949, .989]}
  - {sel: {procedure: t_interval, distribution: triangular, selection_fences: sample}, R: 2000, checked: [.696, .805, .872, .949], published: [.674, .788, .857, .942]}
  - {sel: {procedure: t_interval, distribution: beta, selection_fences: population}, R: 2000, checked: [.739, .849, .913, .975], published: [.757, .862, .915, .975]}
  - {sel: {procedure: t_interval, distribution: beta, selection_fences: sample}, R: 2000, checked: [.639, .747, .818, .910]}
  - {sel: {procedure: online, distribution: triangular, selection_fences: population}, R: 2000, checked: [.975, .978, .982, .995]}
  - {sel: {procedure: online, distribution: triangular, selection_fences: sample}, published: [.928, .948, .968, .992]}
  - {sel: {procedure: offline, distribution: triangular, selection_fences: population}, R: 2000, checked: [.924, .959, .976, .998]}
  - {sel: {procedure: offline, distribution: triangular, selection_fences: sample}, published: [.870, .928, .963, .996]}
  - {sel: {procedure: online, distribution: beta, selection_fences: population}, R: 2000, checked: [1, 1, 1, 1], published: [1, 1, 1, 1]}
  - {sel: {procedure: offline, distribution: beta, selection_fences: population}, R: 2000, checked: [1, 1, 1, 1], published: [1, 1, 1, 1]}
heavy_tail:
  - {sel: {procedure: online}, R: 6000, checked: [.952, .962, .975, .996], published: [.951, .967, .978, null]}
  - {sel: {procedure: online}, measure: always_coverage, R: 6000, checked: [.854, .892, .935, .990]}
  - {sel: {procedure: offline}, R: 6000, checked: [.912, .950, .973, .994], published: [.879, .929, .972, null]}
  - {sel: {procedure: bootstrap}, R: 6000, checked: [.735, .852, .914, .971], published: [.729, .848, .908, null]}
  - {sel: {procedure: catoni}, published: about 1}
boundary:
  - {sel: {procedure: online}, R: 1000, checked: [.986, .996, .996, 1], published: [1, 1, 1, 1]}
  - {sel: {procedure: offline}, R: 1000, checked: [.903, .938, .966, .990], published: [.926, .954, .954, .986]}
  - {sel: {procedure: bootstrap}, R: 1000, checked: [.916, .955, .986, .999]}
  - {sel: {procedure: bootstrap_open}, published: [.552, .752, .812, .922]}
anova:
  - {sel: {procedure: online}, R: 6000, checked: [.909, .940, .967, .995], published: [1, 1, 1, 1]}
  - {sel: {procedure: offline}, R: 6000, checked: [.874, .929, .962, .992], published: [.881, .943, .978, .996]}
  - {sel: {procedure: bootstrap}, R: 6000, checked: [.726, .820, .870, .926], published: [.709, .779, .834, .885]}
anova_crossed:
  - {sel: {procedure: online}, R: 1000, checked: [.878, .879, .895, .922]}
  - {sel: {procedure: offline}, R: 1000, checked: [.765, .810, .874, .947]}
  - {sel: {procedure: bootstrap}, R: 1000, checked: [.631, .747, .811, .911]}
median_power:
  - {sel: {distribution_loc: 0}, measure: power, along: {n: [10, 25, 50, 100]}, R: 600, checked: [.090, .085, .068, .070]}
  - {sel: {distribution_loc: 0.3068528194400547}, measure: power, along: {n: [10, 25, 50, 100]}, R: 600, checked: [.185, .373, .580, .848]}
  - {sel: {distribution_loc: 0.8068528194400547}, measure: power, along: {n: [10, 25, 50, 100]}, R: 600, checked: [.845, .998, 1, 1]}
  - {sel: {distribution_loc: 0}, measure: anytime_power, along: {n: [100]}, R: 600, checked: [.397]}
millikan:
  - {sel: {procedure: offline}, along: {alpha: [0.01, 0.05, 0.1, 0.22]}, R: 2000, checked: [.988, .834, .568, .121], published: covers up to alpha 0.065 and at times up to 0.22}
  - {sel: {procedure: t_interval}, along: {alpha: [0.01, 0.05, 0.1, 0.22]}, published: misses}
