# Rscript power.R FOLDER reps: the power of two t tests, as a bare replicate() loop.
arguments <- commandArgs(TRUE)
reps <- as.integer(arguments[2])
cells <- expand.grid(effect = c(0, 0.25, 0.5, 1), n = c(10, 30))

power <- function(n, effect) rowMeans(replicate(reps, {
  treated <- rnorm(n, effect)
  control <- rnorm(n)
  c(t.test(treated, control, var.equal = TRUE)$p.value, t.test(treated, control)$p.value)
}) < 0.05)
study <- function() mapply(power, cells$n, cells$effect)

set.seed(1)
invisible(power(10, 0))  # R compiles a function on its first calls
seconds <- sum(system.time(powers <- study())[c("user.self", "sys.self")])
writeBin(c(seconds, powers), file.path(arguments[1], "results"))
