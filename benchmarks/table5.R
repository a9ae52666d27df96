# Gervini's Table 5 as a competent R user would write it: vectorised over rows, glm.fit rather than
# glm, and distances shared between estimators. Rscript table5.R FOLDER reps
arguments <- commandArgs(TRUE)
folder <- arguments[1]
reps <- as.integer(arguments[2])
n <- 100
family <- quasibinomial()
cuts <- qchisq(c(0.75, 0.90), 1)

draw <- function(beta, epsilon, k) {
  z <- rnorm(n)
  y <- rbinom(n, 1, plogis(beta[1] + beta[2] * z))
  bad <- seq_len(n * epsilon)
  z[bad] <- k
  y[bad] <- 0
  list(z = z, y = y)
}

schweppe <- function(x, y) {
  beta <- c(0, 0)
  v <- rep(0.25, n)
  for (pass in 1:500) {
    p <- plogis(drop(x %*% beta))
    clip <- 1.5 * sqrt(2) / sqrt(rowSums((x %*% solve(crossprod(x, v * x) / n)) * x))
    w <- pmin(1, clip / pmax(p, 1 - p))
    v <- (w * (1 - p))^2 * p + pmin(clip, abs(p - (1 - w) * ((p > 0.5) - p)))^2 * (1 - p)
    step <- drop(solve(crossprod(x, w * p * (1 - p) * x), crossprod(x, w * (y - p))))
    beta <- beta + step
    if (max(abs(step)) < 1e-6) return(beta[2])
  }
  NA
}

adaptive <- function(z, squared, cut) {
  ordered <- sort(squared)
  tail <- which(ordered >= cut)
  excess <- max(0, pchisq(ordered[tail], 1) - (tail - 1) / n)
  if (excess == 0) return(rep(0, n))
  threshold <- ordered[n - floor(n * excess - 1e-9)]
  inside <- z[squared < threshold]
  (z - mean(inside))^2 / mean((inside - mean(inside))^2) / threshold
}

slopes <- function(z, y) {
  x <- cbind(1, z)
  fit <- function(w) glm.fit(x, y, as.numeric(w), family = family)$coefficients[2]
  squared <- ((z - median(z)) / mad(z, constant = 1 / qnorm(0.75)))^2
  u <- adaptive(z, squared, cuts[1])
  c(fit(rep(1, n)), tryCatch(schweppe(x, y), error = \(e) NA),
    fit(squared < cuts[1]), fit(squared < cuts[2]), fit(exp(0.5 - 0.5 * squared / cuts[1])),
    fit(u < 1), fit(adaptive(z, squared, cuts[2]) < 1), fit(exp(0.5 - 0.5 * u)))
}

study <- function() {
  results <- list()
  for (beta in list(c(0, 1.79), c(-1, 1.18))) for (epsilon in c(0.1, 0.2)) for (k in c(2, 5))
    results[[length(results) + 1]] <- replicate(reps, do.call(slopes, draw(beta, epsilon, k)))
  saveRDS(results, file.path(folder, "results.rds"))
}

# The answers on simstudy's samples are for comparison; the timed study draws its own.
given <- array(readBin(file.path(folder, "samples"), "double", 1e7), c(n, 2, 80))
answers <- apply(given, 3, \(sample) slopes(sample[, 1], sample[, 2]))
seconds <- min(replicate(3, system.time(study())[["elapsed"]]))
writeBin(c(seconds, answers), file.path(folder, "answers"))
