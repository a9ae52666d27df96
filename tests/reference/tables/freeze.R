# Writes the R files in this folder. Run it here: Rscript freeze.R
estimates <- expand.grid(
  method = factor(c("ols", "Gr\u00fcn"), levels = c("Gr\u00fcn", "ols")), rep = 1:3, n = c(10, 50)
)
estimates$b <- c(1:11, NA) / 10
estimates$steps <- c(NA, 2:12)
estimates$converged <- c(rep(TRUE, 10), NA, FALSE)
estimates$look <- c("first", "second", NA)
estimates$day <- as.Date("2020-01-01") + 0:11
saveRDS(estimates, "estimates.rds")
saveRDS(estimates, "estimates_text.rds", ascii = TRUE, version = 2, compress = FALSE)

tibble <- estimates
class(tibble) <- c("tbl_df", "tbl", "data.frame")
tibble$fit <- lapply(1:12, function(i) list(i, "a"))
saveRDS(tibble, "tibble.rds", compress = "xz")

seed <- 1
save(estimates, seed, file = "workspace.RData")
save(estimates, tibble, file = "two_tables.RData")
saveRDS(cbind(cc = c(1, 2, 3), mi = c(4, 5, NA)), "matrix.rds")
saveRDS(list(1, "a"), "list.rds")
