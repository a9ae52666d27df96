# Writes the data sets and values.csv beside this file: Rscript freeze.R
# Made with R 4.2, MASS 7.3 and robustbase 0.95-0.
#
# stackloss: Brownlee (1960), and warpbreaks: Tippett (1950), both from R's datasets package.
# phones: Belgian telephone calls, from Rousseeuw and Leroy (1987), as in MASS.
# leverage: simulated here, with a fifth of the rows at bad leverage points.
library(MASS)
library(robustbase)

set.seed(1)
leverage <- data.frame(x1 = rnorm(60), x2 = rnorm(60))
leverage$y <- 1 + 2 * leverage$x1 - leverage$x2 + rnorm(60)
leverage[1:12, ] <- cbind(rnorm(12, 8), rnorm(12), rnorm(12, -5))

data <- list(
  stackloss = stackloss, phones = as.data.frame(phones), warpbreaks = warpbreaks,
  leverage = round(leverage, 6)
)
for (name in names(data)) write.csv(data[[name]], paste0(name, ".csv"), row.names = FALSE)
data$warpbreaks <- read.csv("warpbreaks.csv", stringsAsFactors = TRUE)  # levels sorted, as in text

cases <- list(
  c("stackloss", "stack.loss ~ ."), c("stackloss", "stack.loss ~ 1"), c("phones", "calls ~ year"),
  c("warpbreaks", "breaks ~ wool + tension"), c("leverage", "y ~ x1 + x2"),
  c("leverage", "y ~ x1 + x2 - 1")
)
rows <- list()
keep <- function(case, method, fit, covariance = vcov(fit), scale = NA) {
  rows[[length(rows) + 1]] <<- data.frame(
    data = case[1], formula = case[2], method = method,
    estimate = coef(fit), se = sqrt(diag(covariance)), scale = scale
  )
}
for (case in cases) {
  model <- as.formula(case[2])
  frame <- data[[case[1]]]
  fit <- lm(model, frame)
  keep(case, "ols", fit, scale = sigma(fit))
  fit <- rlm(model, frame, acc = 1e-12, maxit = 5000)
  keep(case, "huber", fit, scale = fit$s)
  fit <- rlm(model, frame, maxit = 50)
  keep(case, "huber_at_defaults", fit, scale = fit$s)
  fit <- lmrob(model, frame)
  keep(case, "mm", fit, scale = fit$scale)
  fit <- lmrob(model, frame, tuning.psi = 3.443689)
  keep(case, "mm_85", fit, scale = fit$scale)
}
for (case in cases[c(1, 2, 4)]) {
  for (family in c("poisson", "quasipoisson")) {
    fit <- glm(as.formula(case[2]), family, data[[case[1]]], epsilon = 1e-14)
    keep(case, family, fit)
  }
}
write.csv(do.call(rbind, rows), "values.csv", row.names = FALSE)
