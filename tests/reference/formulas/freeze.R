# Writes data.csv, and the values that lm fits to it in fitted.csv: Rscript freeze.R
set.seed(1)
n <- 24
data <- data.frame(
  y = round(rnorm(n), 3), a = round(rnorm(n), 3), b = round(rnorm(n), 3),
  g = rep(c("p", "q", "r"), 8), smoke = rep(c("no", "yes"), 12), old = rep(c(TRUE, FALSE), each = 12)
)
write.csv(data, "data.csv", row.names = FALSE)
formulas <- c(
  "I((a > 0) + (b > 0))", "I((a > 0) - (b > 0))", "I(-(a > 0)) + b - 1", "I(2 * ((a > 0) & (b > 0)))",
  "I((g == 'p') + (g != 'q') + old)", "factor((a > 0) + (b > 0))", "I((a > 0) / ((b > 0) + 1))",
  "a %in% g", "g + a %in% g", "(a + b) %in% g", "a * b %in% g", "a %in% (b + g)", "g / a",
  "a * smoke", "g + smoke - 1", "smoke + g - 1", "g / smoke", "a + a:I(a > 0)",
  "a:smoke", "smoke - 1", "g:smoke", "a:old", "a:I(b > 0)", "old + a - 1"
)
fitted <- sapply(formulas, \(right) fitted(lm(as.formula(paste("y ~", right)), data)))
write.csv(round(fitted, 10), "fitted.csv", row.names = FALSE)
