# For each experiment: the figures to show, what to make of it, and runs that show why a published value differs.
svm:
  text: >-
    About one set in seven is unbounded. The sets are conservative, where the paper's figure shows nearly exact coverage. The authors' script scores
    observations against estimates that have already seen them, which raises log G at the truth. Doing so here for
    every observation takes coverage below the nominal level. The script also leaves out the observations before both
    classes have appeared, which brings it back to about nominal.
  shows: [procedures.fixed.peek=true ~procedures.random]
kmeans:
  text: >-
    The paper's text says n = 100 and its script uses 10, where our offline sets are near nominal, but mostly
    by being unbounded, and the bootstrap
    ellipse for the rarest centre almost never covers, as published. At n = 100 the offline rate of 30 is too large.
    Our online sets always cover at n = 10, where nearly all are unbounded; the script's online sum adds up risks over the whole prefix at every
    step, so it is a different statistic.
bounded_mean:
  text: The values agree with the published ones.
closed_form:
  text: >-
    The rate is exact for normal data with a known variance, and falls short at the higher levels on ten skewed
    observations with an estimated one. The published values are higher by up to three of their standard errors, which
    is unexplained. The authors' script, as it now stands, puts the raw second moment in place of the variance,
    but cannot be their source: with this distribution's second moment, 15/28, practically every set covers.
  shows: [calibrator.variance=0.5357 ~procedures.halved]
optional_stopping:
  text: >-
    The z interval undercovers, and the GUe sets stay near or above nominal, as published. The mean sample size
    depends on the level, from about 100 at 0.80 to about 950 at 0.99. The two classes overlap so much that most GUe sets are
    unbounded.
file_drawer:
  text: >-
    The values agree with the published ones. The GUe sets dip to about the nominal level near 0.90, and most of them
    are unbounded.
cherry_picking:
  text: >-
    The paper's text describes fences from the population. Its triangular values match fences from the sample, and
    its Beta values match those from the population, so the experiment sweeps both. On the Beta data the GUe sets
    always cover, but mostly by being the whole line: the grid ends far below the rate that so small a variance allows,
    so no candidate ever misses, and the smallest, 0, is taken.
heavy_tail:
  text: >-
    The online values agree. The published offline values are about three of their standard errors below ours at the
    two lower levels; the authors' script follows the same algorithm, so the difference is unexplained. The
    published bootstrap takes 100 resamples, which lowers its coverage a little.
  shows: [procedures.bootstrap.draws=100 ~procedures.online ~procedures.offline ~procedures.catoni]
boundary:
  text: >-
    The published bootstrap values are those of an open interval, for which the one-point set {0} is a miss. The closed
    interval covers above the nominal level. The script's online sum uses the squared loss, where ours uses the quantile
    loss throughout, and both all but always cover.
anova:
  figures: [coverage, intervals]
  text: >-
    This is the layout of the authors' script, in which the ten observations are independent. Its online sets always
    cover because it starts from the estimate 1, far from the mean of 10, and it takes 100 resamples for the bootstrap.
    The published offline values are a little above ours, and the difference is unexplained.
  shows: [loss.start=1 procedures.bootstrap.draws=100]
anova_crossed:
  text: >-
    This is the layout of the paper's text, for which no values are published. The observations are dependent, which
    the theory does not allow for. The GUe sets cover more often than the bootstrap, but not as often as they claim.
median_power:
  figures: [rates, type_two_error]
  text: >-
    The values of `distribution_loc` give the medians log 2, 1, 1.5 and 2, and the null is log 2. False nulls are
    rejected ever more often, as published. At a fixed n the true null is rejected a little more often than 5%. But it
    is rejected at some n up to 100 in about 40% of the sequences, so Algorithm 1 is far from anytime-valid here.
unit_dominance:
  figures: [dominance]
  text: >-
    The paper finds that the lower bounds stay at or below 1 in all of 100 sequences. We find that they do in
    none, which agrees with the rejections in `median_power`. The condition allows rates up to about 1 here, and
    Algorithm 1 picks about 4. The authors' band has one width for all steps, set by the noisiest, from 1,000 draws; ours
    has each step's own standard error, from 10,000 draws, with a Bonferroni correction. With 1,000 draws our finding
    stands.
  shows: [dominance=1000]
  measure: unit_dominance
safe_bayes:
  figures: [coverage_by_n]
  text: >-
    The paper finds that coverage decays with n under SafeBayes. With lagged estimates both procedures are very
    conservative at these sizes, because early estimates separate the sample and then pay heavily for each error.
    Many of their sets fill the bounds on theta. The
    authors' script scores each observation against an estimate that has seen it. Doing so brings a decay here too,
    though a slower one.
  shows: ["procedures.safe_bayes.peek=true ~procedures.bootstrap n=[3,12,50,200] paths.replications=0"]
growth_rate:
  figures: [growth, width]
  text: >-
    At a false value, log G / n tends to the rate times the excess risk, as the paper's conclusion expects. The online
    width shrinks like sqrt(log(n) / n).
calibrators:
  figures: [heat_map]
  text: >-
    This sweep is not in the paper. `first_miss` is the worst stopping rule, so its coverage is the time-uniform one. A
    fixed rate of 0.5 is the limit for the normal mean, and too large for the heavy tails. `central` holds up best, and it
    too falls short on the lognormal.
anytime:
  figures: [time_uniform, width]
  measure: always_coverage
  text: >-
    Each entry is the share of 1,000 runs in which all 300 sets at nominal 0.95 held the mean (standard errors at most
    .016), with the median width of the last set in brackets. `betting` and `empirical_bernstein` are proved, and need
    bounds. `betting` is the narrower of the two, but on the lognormal it has only a lower end. `guarded` comes near or
    above .95 everywhere, and pays with wide sets: on the lognormal, twice those of
    `asymptotic`. On normal data `asymptotic` holds its level with sets a quarter narrower, so there ours lose. It fails
    on skewed and discrete data. Algorithm 1 has a grid up to about 4 over the true variance, and holds its level only
    on the lognormal, where that grid is low enough to restrain it.
regression:
  figures: [ever_missed, width]
  measure: anytime_power
  text: >-
    Each entry is the share of 1,000 runs in which no set at nominal 0.95 up to n = 200 missed the true slope (standard
    errors at most .016), with the median width of the last set in brackets. That is the least coverage that any stopping
    rule can bring about. `sandwich` is looked at only every 20 observations, and still fails. `guarded` and `central`
    hold, under the wrong model too, but their sets are 2 to 3 times as wide as the sandwich interval, partly because
    they cover the intercept as well. With a sample size that is fixed in advance, they lose to it. Neither `betting`
    nor the two sequences for a mean apply to a slope.
millikan:
  text: >-
    A replication is a new bootstrap seed on the same 23 drops. The paper reports that the offline set holds the true
    charge up to an alpha of about 0.065, and now and then up to 0.22; the shares of seeds bear that out. It does so by
    being unbounded, when the bootstrap picks the rate 0. The t interval always misses. The data are Millikan's (1913), as tabulated by the paper's authors.
anime:
  figures: [bands, outlines]
  text: >-
    The data are MyAnimeList scores, from the GitHub repository Diyotrim/PRODIGY_DS_02. It is a different extract from
    the paper's, with 628 and 2,926 rows against 384 and 1,999, so the sets cannot be compared number for number. As
    published, the Powell ellipse depends heavily on its bandwidth, and the GUe set is not much larger than the
    bootstrap's. A wider kernel can even shrink the ellipse, since it takes in the dense bulk of the residuals. A
    replication is a new order of the rows.
  measure: mean_area
