# For each paper: its citation, where its text and tables disagree, and why some cells still differ.
# A difference explains the cells that match it; the first match is used.

gervini:
  authors: Gervini (2004)
  citation: Gervini, D. (2004). Robust adaptive estimators for binary regression models. Manuscript, University of Zürich.
  departures:
    - With five coefficients, only the outliers' first covariate is moved. The text sets the other three to 0.
    - With one covariate, distances come from the median and MAD. The text names the MCD.
    - When the tail shows no excess, the adaptive threshold is infinite. Equation (5) makes it the largest distance.
    - The sandwich has the squared weight in its middle, as in equation (8). The estimate that follows (8) omits the square.
    - The Schweppe rows need a sign error in the variance function, +π − c where the text has −π − c.
    - Table 2 is the maximum over a grid of step 0.1, which is below the supremum that the text defines.
  differences:
    - table: gervini_table2
      cells: {estimator: hard}
      why: The printed maxima for hard rejection are up to 2.5% lower, as if the integral had been taken coarsely across the jump in the weight.
    - table: gervini_table4
      cells: {beta: C, n: 500, measure: sqrt_n_bias}
      why: This whole printed column is high. Its estimators share their samples, so one unusual run would explain it.
    - table: gervini_table6
      cells: {estimator: fixed_hard_25}
      why: Hard rejection leaves some samples close to separation, so this mean has a very heavy tail.

hobza:
  authors: Hobza, Pardo and Vajda
  citation: Hobza, T., Pardo, L. and Vajda, I. Robust median estimator in logistic regression. Manuscript.
  departures:
    - The first branch of the inverse median function (1.22) has z in its denominator, where 2 − z is printed.
    - The Bianco-Yohai constant is −ln 0.03, about 3.51. Equation (1.15) has 1.
    - A leverage point's outlying covariate only drives its response; the estimators see the original one.
    - The text rejects a sample when the computation fails. The tables fit a bound of about 50 on the coefficients.
  differences:
    - table: hobza_table4_1
      cells: {epsilon: 0, n: 100, estimator: median, measure: rejection_pct}
      why: Probably a misprint, as Table 4.2 prints 2 for the same simulation.
    - table: hobza_table4_1
      cells: {epsilon: 0.1, n: 100, estimator: median, measure: rmse}
      why: Probably a misprint, as it repeats the value for no contamination.
    - table: hobza_table4_*
      cells: {n: [50, 100], estimator: [median, median_5, median_10, median_50], measure: rejection_pct}
      why: How often a median estimator fails in small samples depends on the optimiser and the rule for failure, which the paper does not give.
    - table: hobza_table4_*
      cells: {n: [50, 100], measure: mae}
      why: In small samples the errors are heavy-tailed and conditional on a rejection rule that the paper does not give.

rousseeuw:
  authors: Rousseeuw and Christmann (2003)
  citation: Rousseeuw, P. J. and Christmann, A. (2003). Robustness against separation and outliers in logistic regression.
  departures:
    - The WEMEL row for the vaso-constriction data uses rate 0.03 for observation 32; the other rows use 0.30.
    - The KSC row for the food stamp data needs the constant 3.0, where 3.2 is stated.
    - The food stamp row said to use robust principal components matches classical Mahalanobis distances.
    - Most odds ratios in Table 4 are exponentials of slopes already rounded to two decimals.
    - The paper gives no rule for KSC failing. Its standard errors fit a bound of about 50 on the coefficients.
  differences:
    - table: rousseeuw_table2
      cells: {case: F, n: 50}
      why: The printed errors of this block are 6 to 11 times those of 1,000 samples, and its biases are as noisy, so it looks like a run of about 20.
    - table: rousseeuw_table2
      cells: {case: [D, F], n: 20, measure: bias_se}
      why: The printed errors of this block, one run shown twice, are up to twice ours. A few samples close to separation would do that.
    - table: rousseeuw_table[12]
      cells: {estimator: [ml, ksc], measure: bias_se}
      why: Near separation ML and KSC have such heavy tails that their spread varies severalfold between runs of 1,000 samples.

stefanski:
  authors: Stefanski (1983)
  citation: Stefanski, L. A. (1983). Influence and measurement error in logistic regression. Dissertation.
  departures:
    - The model of Section 2.2 is written without the logistic function, which is plainly meant.
    - Display 5.3.3 has 36.89 for a coefficient whose z statistic belongs to 39.89.
  differences:
    - table: stefanski_examples
      cells: {display: 5.3.3, coefficient: log_volume, estimator: kw_one_step_c0, measure: estimate}
      why: A slip for 39.89, in print or in our copy; the z statistic printed beside it belongs to that value.

tutz:
  authors: Tutz (2003)
  citation: Tutz, G. (2003). Response smoothing estimators in binary regression. SFB 386 Discussion Paper 318, LMU Munich.
  departures:
    - On separated samples, "maximum likelihood" is the iterate at which a GLM routine stops; no maximum exists there.
    - The squared error loss is a mean over the design points. The formula is a sum.
    - The distance from the true coefficients is not squared, although the text says so.
    - The resistant smoothing rows need the search for α to stop at 0.35, and Table 5 needs symmetric smoothing.
    - Table 6 uses rate 0.30 for observation 32 in its ML row and 0.03 in the others.
    - Table 3 inverts the ratio in its column heads, and Table 5 labels γ = 1.345² as 1.345.
  differences:
    - table: tutz_table2
      cells: {p: 4, n: 10, estimator: smooth_l1, measure: prob_mse}
      why: Probably a misprint of 0.1037, which would fit the log ratio printed beside it.
    - table: tutz_table2
      cells: {p: 2, n: 20, estimator: smooth_se, measure: log_ratio_prob_mse}
      why: The printed sign is probably wrong, since this estimator's printed loss is above that of ML.
    - table: tutz_table[12]
      cells: {estimator: [smooth_kl, smooth_se, smooth_l1]}
      why: Some detail of the paper's cross-validation is unknown, and no reading that we know of fits this cell.
    - table: tutz_table6
      cells: {estimator: smooth_resistant_cv}
      why: The chosen α and γ are not printed, and no pair of them gives this row.
    - table: tutz_table6
      cells: {estimator: ml}
      why: Within 0.003 of print, as if the paper's iteration had stopped slightly short of convergence.
