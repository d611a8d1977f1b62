# The text of the gallery. Each experiment has:
#   text        what the results show
#   figures     the figures to include (by default, coverage)
#   measure     the measure to tabulate, if reference.yaml has no rows for the experiment
#   over        what the summary averages over
#   recorded    for quantile_slopes, the authors' type II errors by shape and D
#   variations  further runs that show why a published value differs, each with its own text and overrides
svm:
  text: >-
    Our sets are conservative, whereas the paper's figure shows nearly exact coverage. About one set in seven is unbounded.
  variations:
    peek:
      text: >-
        The authors' script scores each observation against an estimate that has already seen it, which raises log G at
        the truth. `peek=true` does that for every observation, and takes the coverage below the nominal level. The script
        also leaves out the observations that come before both classes have appeared. A plain implementation that does
        both is about nominal: .81 .92 .97 .997.
      overrides: procedures.fixed.peek=true ~procedures.random
kmeans:
  text: >-
    The paper's text says n = 100 and its script uses n = 10, so the experiment runs both. At n = 10 the bootstrap ellipse
    for the rarest centre almost never covers, as published. Our offline sets are near nominal there, but most of them are
    unbounded. At n = 100 they undercover, because the rate of 30 is too large. Our online sets always cover at n = 10,
    where nearly all are unbounded. The script's online statistic is a different one: at every step it adds the risk over
    all the observations so far.
bounded_mean:
  text: Our values agree with the published ones.
closed_form:
  text: >-
    The closed-form rate is exact for normal data with a known variance. Here the variance is estimated from the first five
    of ten skewed observations, and the coverage falls short at the higher levels. Halving the rate makes up most of the
    shortfall.
  variations:
    all:
      text: >-
        The version of the authors' script that produced the published values estimates the variance from all ten observations.
        `calibrate_on=all` does the same. The rate has then seen the observations that it scores, so the proof of validity
        no longer applies. Our values then agree with the published ones at the three higher levels, within Monte Carlo
        error. At the lowest level the published values stay higher by about .03, partly because their level is 0.808.
      overrides: procedures.closed_form.calibrate_on=all procedures.halved.calibrate_on=all replications=20000
    second_moment:
      text: >-
        The script's latest version puts the raw second moment in place of the variance. That version cannot be the source
        of the published values: with this distribution's second moment, 15/28, practically every set covers.
      overrides: calibrator.variance=0.5357 ~procedures.halved
optional_stopping:
  text: >-
    As published, the z interval undercovers, and the GUe sets stay near or above the nominal level. The mean sample size
    depends on the level, from about 100 at 0.80 to about 950 at 0.99. The two classes overlap so much that most GUe sets are
    unbounded.
file_drawer:
  text: >-
    Our values agree with the published ones. The coverage of the GUe sets is at about the nominal level near 0.90, and above
    it elsewhere. Most of those sets are unbounded.
cherry_picking:
  text: >-
    The paper's text computes Tukey's fences from the population. Its values for Beta data match that, and its values for
    triangular data match fences that are computed from the sample, so the experiment runs both. On the Beta data the GUe
    sets always cover, but mostly by being the whole line. The variance is so small that often no rate in the grid
    misses in any resample. All the candidates then tie, and Algorithm 1 takes the smallest, which is 0.
heavy_tail:
  text: >-
    Our online values agree with the published ones. The published offline values are below ours at the two lower levels.
  variations:
    all:
      text: >-
        The version of the authors' script that produced the offline values runs Algorithm 1 on the whole sample, with
        resamples of size n that are split in half. Its latest version, like gue_sim, runs it on the first half alone.
        `calibrate_on=all` does what the earlier version does. The rate has then seen the observations that it scores, so
        the proof of validity no longer applies. At the two lower levels the coverage falls by about .01, to within about
        two standard errors of the published values, which come from 1,000 replications. A plain implementation gives
        .898 .941 .968 at the first three levels (R = 40,000).
      overrides: >-
        +procedures.whole_sample={kind:offline,calibrate_on:all} ~procedures.online ~procedures.bootstrap
        ~procedures.catoni alpha=[0.2,0.1,0.05,0.01] replications=40000
    resamples:
      text: The published bootstrap takes 100 resamples where ours takes 1,000, which lowers its coverage a little.
      overrides: procedures.bootstrap.draws=100 ~procedures.online ~procedures.offline ~procedures.catoni
boundary:
  text: >-
    The published bootstrap values are those of an open interval (`bootstrap_open`), for which the one-point set {0} misses
    the truth, 0. The closed interval (`bootstrap`) covers above the nominal level. The script's online sum uses the squared
    loss, where ours uses the quantile loss. With either loss the online sets almost always cover.
anova:
  figures: [coverage, intervals]
  text: >-
    As in the authors' script, the ten observations are independent. `anova_crossed` has the dependent observations that
    the paper's text describes.
  variations:
    scales:
      text: >-
        The script differs from this experiment in three ways. It takes 0.1, 0.05 and 1 as the scales of the effects, so
        their variances are 0.01, 0.0025 and 1, which raises the offline coverage. It starts from the estimate 1, far from
        the mean of 10, which makes the online sets always cover. And it takes 100 resamples for the bootstrap. With all
        three, our values agree with the published ones.
      overrides: >-
        distribution.variances=[0.01,0.0025,1] loss.start=1 procedures.bootstrap.draws=100 alpha=[0.2,0.1,0.05,0.01]
        replications=5000
anova_crossed:
  text: >-
    This is the table with shared row and column effects that the paper's text describes. No values are published for it.
    Its observations are dependent, which the theory does not allow for. The GUe sets cover more often than the bootstrap
    interval, but at 0.90 and above all three fall short of the nominal level.
median_power:
  figures: [rates, type_two_error]
  text: >-
    The null is that the median is log 2, and `distribution.loc` shifts the true median to log 2, 1, 1.5 and 2. These are
    the values in the paper's text; its script uses log 2 + 1, log 2 + 1.5 and log 2 + 2. As published, a false null is
    rejected more often as n grows. Where the true median is log 2, `power` is the type I error. At a fixed n from 10
    to 100 it is 5% to 8%. But the true null is rejected at some n up to 100 in 37% of the sequences (`anytime_power`), so Algorithm 1 is far
    from anytime-valid here. The rates in the first figure are chosen from a grid that runs from 0 to 10.
unit_dominance:
  figures: [dominance]
  measure: unit_dominance
  text: >-
    The table gives the share of 100 sequences whose lower bounds all stay at or below 1. The paper finds that all do. We
    find that none does, which agrees with the false rejections in `median_power`. The condition allows rates up to about 1
    here, and the median rate from Algorithm 1 is about 5 at n = 100.
  variations:
    small_rates:
      text: >-
        The calibration in the authors' script has a reversed sign and an extra factor of 10, which together make the median
        rate 0.06 in place of 5.05. In a plain implementation, all 100 sequences pass with both, 38 with the sign alone, 2
        with the factor alone, and none with Algorithm 1 as the paper states it. gue_sim has no setting that reverses the
        sign, but when our rates are scaled down to that median, all 100 sequences pass here too.
      overrides: calibrator.factor=0.012
    fewer_draws:
      text: >-
        The authors' bounds also differ from ours, but that is not the cause. Theirs come from 1,000 draws, and have one
        width for all steps, which the noisiest step sets. Ours come from 10,000 draws, and use each step's own standard
        error with a Bonferroni correction. With 1,000 draws, still no sequence passes.
      overrides: dominance=1000
safe_bayes:
  figures: [coverage_by_n]
  measure: coverage
  text: >-
    Both procedures are the online GUe, and they differ only in the calibrator. In the store they are called `safe_bayes`
    and `bootstrap`. The paper finds that coverage decays with n under SafeBayes. We find that both are very conservative at
    these sizes. An early estimate separates the two classes perfectly, so it has a large loss on every later observation
    that it misclassifies, which lowers log G. Many of the sets fill the bounds on theta.
  variations:
    peek:
      text: >-
        The authors' script scores each observation against an estimate that has already seen it. `peek=true` does the
        same, and then the coverage decays here too, though more slowly than in the paper.
      overrides: procedures.safe_bayes.peek=true ~procedures.bootstrap n=[3,12,50,200] paths.replications=0
growth_rate:
  figures: [growth, width]
  text: >-
    The null in the first figure is false, and has an excess risk of 1. There log G / n tends to the rate times the excess
    risk, as the paper's conclusion expects. The width of the online set shrinks like sqrt(log(n) / n).
quantile_slopes:
  figures: [type_two_error]
  measure: mean_type_two_error
  over: estimand
  recorded:
    triangle: {0: .92, 0.303: .84, 0.505: .55, 1: .01}
    trapezoid: {0: .92, 0.303: .57, 0.505: .26, 1: 0}
  text: >-
    This experiment is from the authors' paper on multiple testing (arXiv:2412.01008). X and S are independent and uniform
    on a grid of 100 points from 0 to 1. The triangle is Y = S + D (1/2 - S) X, and the trapezoid is Y = (1 - D) S + D S X.
    Each of 150 samples has n = 50, and is tested for a slope in m = 48 quantile regressions, from q = 0.02 to 0.98, at
    alpha = 0.1. Each e-value is the infimum of the offline G over all flat lines. Its rate is half of the one that
    Algorithm 1 chooses from 1, 2, ..., 400. The experiment always runs compiled code, whatever `engine` is.


    **e-BH** finds the largest k for which the kth largest e-value is at least m/(k alpha), and rejects those k. If they are
    e-values, that holds the false discovery rate at alpha under any dependence. A calibrated rate does not guarantee that
    they are, but the false discovery rate here is well below 0.1. Only D = 0 tests it: at any other D no slope is 0, so no
    rejection can be false. **The merged test** rejects that all slopes are 0 if the sum of k times the kth largest
    e-value, over m^2, reaches 1/alpha. At D = 0 that null is true, so the entry there is one minus the type I error.


    Our merged test has clearly less power than the authors record, from 100 replications, in their script (GitHub,
    neil-dey/gue-multiple-testing). That script departs from the offline GUe in four ways, which `departures` can switch on.


    | departure | what the script does |

    | --- | --- |

    | `one_point` | It evaluates G at one flat line, through the whole sample's quantile. A composite null needs the infimum, which is smaller. |

    | `whole_sample` | It calibrates the rate on the whole sample, including the half that is scored. |

    | `new_splits` | It splits and resamples the data afresh for each quantile. We use one split for all 48. |

    | `ties_miss` | It counts a resample whose G is exactly 1 as a miss at every rate, which makes the rates at extreme quantiles far smaller. |
  variations:
    one_point:
      text: >-
        The single null point raises the power, but it explains only part of the difference.
      overrides: procedures.e_bh.departures=[one_point] design.D=[0,0.303,0.505,1] replications=100
    script:
      text: >-
        All four departures together do not give the recorded values either. Ours are then nearer to a second series in the
        script, of type II errors against n. For D = 0.3 and n = 50, that series has .95 for the triangle and .96 for the
        trapezoid, where the series against D has .84 and .57.
      overrides: procedures.e_bh.departures=[one_point,whole_sample,new_splits,ties_miss] design.D=[0,0.303,0.505,1] replications=100
    unhalved:
      text: >-
        With all four departures and a rate that is not halved, our values agree with the recorded ones within Monte Carlo
        error. This suggests that those were computed before the halving was added, though the script's history does not
        show it. With these settings the false discovery rate of e-BH at D = 0 is .13, with a standard error of .03.
      overrides: procedures.e_bh.departures=[one_point,whole_sample,new_splits,ties_miss] procedures.e_bh.factor=1 design.D=[0,0.303,0.505,1] replications=100
calibrators:
  figures: [heat_map]
  text: >-
    This sweep is not in the paper. Red cells undercover. The rule `first_miss` stops as soon as a set misses the truth. No
    rule is worse, so its coverage is the time-uniform coverage. The fixed rate is 0.5, which is the largest valid rate for
    the normal mean, and too large for the heavy tails. `central` keeps its coverage best, though it too falls short on the
    lognormal.
anytime:
  figures: [time_uniform, width]
  measure: always_coverage
  text: >-
    Each entry is the share of 1,000 runs in which all 300 sets at nominal 0.95 held the mean, with the median width of the
    last set in brackets. The standard errors of the shares are at most .016.


    `betting` and `empirical_bernstein` are proved to be valid, but they need bounds on the data, so some entries are blank.
    `betting` is the narrower of the two. On the lognormal, which has only a lower bound, its set has no upper end.


    `guarded` comes near or above .95 on these five distributions, though not on [more skewed ones](#worst_case). The cost
    is wide sets: on the lognormal they are twice as wide as those of `asymptotic`. On normal data `asymptotic` is the better choice, as it holds its level with sets that are a quarter
    narrower. It fails on skewed and discrete data.


    The grid of `algorithm_1` runs up to about 4 divided by the true variance. Algorithm 1 holds its level only on the
    lognormal, where the top of that grid is low enough to keep the rate small.
regression:
  figures: [ever_missed, width]
  measure: anytime_power
  text: >-
    Each entry is the share of 1,000 runs in which no set at nominal 0.95 up to n = 200 missed the true slope, with the
    median width of the last set in brackets. The standard errors of the shares are at most .016. No stopping rule can make
    the coverage lower than this share. The first figure shows one minus the share, as the null is the true slope.


    `sandwich` is looked at only every 20 observations, and still fails. `guarded` and `central` hold their level, even
    under the wrong model. But their sets are 2 to 3 times as wide as the sandwich interval, partly because they cover the
    intercept as well, so `sandwich` is the better choice when the sample size is fixed in advance. `betting`,
    `empirical_bernstein` and `asymptotic` do not apply to a slope.
sample_sizes:
  text: >-
    The data are normal with variance 1, and their median is shifted from the null, 0. Every test is two-sided at the 5%
    level. The sign test looks once, at n, so its measure is `power` (first figure). `betting` and the online GUe with
    `guarded` look after every observation, so theirs is `anytime_power`, the share of runs that have rejected by n
    (second figure).


    - **n** is where the search finds that the power crosses 80%.

    - **Exact** comes from the binomial distribution. The sign test's power is a saw-tooth in n, so there are two
    values: the least n with 80% power, and the least from which every larger n has it too. The search can land
    on any crossing between them, and its interval need not hold them all.

    - **Ratio** is n divided by the first exact value.

    - **Power** comes from a plain study at n, rounded up, with 4,000 replications and another seed.

    - **Mean used** is the mean number of observations in that study, in which `betting` and `guarded` stop as soon as
    they reject.


    To be free to look at any time, you must plan for about twice the sign test's sample with `betting`, and about three
    times with `guarded`. Stopping at the first rejection wins back much of that, but on average both still use more
    observations than the sign test. For a median, `betting` is better than `guarded` at every shift, and it has a proof.
worst_case:
  text: >-
    Coverage here is `always_coverage`, the share of runs in which the 95% set held the mean at every n up to 300. It can
    only fall as n grows, so n is fixed at 300 and only the shape is searched. The lognormal's sigma runs from 0.1 to 2,
    and the gamma's shape a from 100 to 0.02. In both, the standard deviation then runs from 0.1 times the mean, which
    is nearly normal, to about 7 times, as for revenue that comes from a few customers. Both Beta parameters run from
    0.02 to 100. The plain study repeats each point with 4,000 replications and another seed, and **unbounded** is its
    share of last sets that are unbounded.
    In the figures, a small mark rests on few replications and is noisy, and the diamond is the answer.


    **All three calibrators fall short of .95 in both families.** `guarded` falls least, and `central` far more. Both are
    worst at or next to the most skewed end of each range, so these values are no floor: expect lower ones beyond it.


    `bootstrap` has its default grid of rates, which suits a variance near 1. It is worst where the variance is large,
    which for the gamma is the nearly normal end. So its values mostly show the cost of a grid that does not suit the
    data's units. In [anytime](#anytime) its grid is scaled to the true variance, and it does better, but still fails.


    The control holds: `betting` stays above .95, as its proof requires. Its coverage varies little with the shape, so
    the point found is one of many that are about as low.
millikan:
  text: >-
    Every replication has the same 23 drops and a new seed for the bootstrap. The values are therefore shares of seeds, and
    there is no reason for them to match the nominal level. The paper reports that the offline set holds the true charge up
    to an alpha of about 0.065, and now and then up to 0.22. Our shares agree with that. The offline set holds the charge
    only by being unbounded, which happens when Algorithm 1 picks the rate 0. The t interval always misses. The data are
    Millikan's (1913), as tabulated by the paper's authors.
anime:
  figures: [bands, outlines]
  measure: mean_area
  text: >-
    The data are MyAnimeList scores, from the GitHub repository Diyotrim/PRODIGY_DS_02. This extract has 628 rows before 1980
    and 2,926 before 2000, where the paper's has 384 and 1,999, so the sets cannot be compared number for number. The true
    line is unknown. Each replication puts the rows in a new order, which changes the split of the offline GUe and with it
    the set. The figures show the first replication, and the table gives the mean area over all eight.


    As published, the Powell ellipse depends heavily on its bandwidth. A kernel ten times as wide can even shrink the
    ellipse, since it takes in the dense bulk of the residuals. On average the GUe set is as large as the bootstrap ellipse
    before 1980, and about 1.7 times as large before 2000.
