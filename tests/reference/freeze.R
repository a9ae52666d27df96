# Writes sample.csv and r_values.csv. Run from this folder: Rscript freeze.R
# Frozen with R 4.2.2, robustbase 0.95-0 and robust 0.7-1.
suppressMessages({library(robustbase); library(robust)})
set.seed(1)
n <- 120
z <- round(matrix(rnorm(3 * n), n, dimnames = list(NULL, c("x1", "x2", "x3"))), 4)
y <- rbinom(n, 1, plogis(0.3 + z %*% c(1.2, -0.7, 0)))
z[1:6, 1] <- z[1:6, 1] + 4
y[1:6] <- 0
write.csv(data.frame(y, z), "sample.csv", row.names = FALSE)

values <- list()
tight <- glm.control(epsilon = 1e-14, maxit = 100)
for (link in c("logit", "probit")) {
  fit <- glm(y ~ z, family = binomial(link), control = tight)
  values[[link]] <- coef(fit)
  values[[paste0(link, "_se")]] <- sqrt(diag(vcov(fit)))
  huber <- pmin(1, qchisq(0.75, 1) * (mad(z[, 1], constant = 1 / qnorm(0.75)) / (z[, 1] - median(z[, 1])))^2)
  values[[paste0(link, "_huber")]] <-
    coef(glm(y ~ z, family = quasibinomial(link), weights = huber, control = tight))
}

separated <- as.numeric(z[, 2] > 0)
values$glm_iterate <- suppressWarnings(
  glm.fit(cbind(1, z), separated, family = binomial(), control = list(epsilon = 1e-4, maxit = 50))
)$coefficients

raw <- covMcd(z, nsamp = 5000)
values$mcd_subset <- raw$best
values$mcd_consistency <- raw$raw.cnp2[1]
values$mcd_one_column <- covMcd(z[, 1])$raw.center

values$croux_haesbroeck <- suppressMessages(BYlogreg(z, y, initwml = FALSE))$coefficients
# cubif fixes each row's clipping constant from the covariates alone, so that is frozen too.
control <- glmRob.cubif.control(bpar = 2, epsilon = 1e-7, maxit = 500)
cubif <- glmRob(y ~ z, family = binomial(), method = "cubif", control = control)
values$cubif <- coef(cubif)
values$cubif_clip <- cubif$ai

rows <- data.frame(name = rep(names(values), lengths(values)), value = unlist(values))
write.csv(rows, "r_values.csv", row.names = FALSE)
