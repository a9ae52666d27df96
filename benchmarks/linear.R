# The experiment robust_regression as an R user would write it: a loop over lm, rlm and lmrob that
# keeps their estimates and standard errors. Rscript linear.R FOLDER reps
suppressMessages({library(MASS); library(robustbase)})
arguments <- commandArgs(TRUE)
folder <- arguments[1]
reps <- as.integer(arguments[2])
n <- 60

draw <- function(outliers) {
  x <- matrix(rnorm(2 * n), n)
  y <- drop(1 + x %*% c(2, -1) + rnorm(n))
  rows <- sample(n, n / 10)
  if (outliers == "vertical") y[rows] <- y[rows] + 20
  if (outliers == "leverage") x[rows, ] <- -10 * x[rows, ]
  data.frame(x1 = x[, 1], x2 = x[, 2], y = y)
}

fits <- function(data) {
  fitted <- suppressWarnings(lapply(list(lm, rlm, lmrob), \(fit) fit(y ~ x1 + x2, data)))
  sapply(fitted, \(fit) coef(summary(fit))[, 1:2])
}

study <- function() {
  lapply(c("clean", "vertical", "leverage"), \(outliers) replicate(reps, fits(draw(outliers))))
}

# The answers on simstudy's samples are for comparison; the timed study draws its own.
given <- readBin(file.path(folder, "samples"), "double", 1e7)
given <- array(given, c(n, 3, length(given) / (3 * n)), list(NULL, c("x1", "x2", "y"), NULL))
answers <- apply(given, 3, \(sample) fits(as.data.frame(sample))[1:3, ])
seconds <- min(replicate(3, sum(system.time(study())[c("user.self", "sys.self")])))
writeBin(c(seconds, answers), file.path(folder, "answers"))
