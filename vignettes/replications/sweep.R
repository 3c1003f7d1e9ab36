# R's answers for sweep.py: Rscript sweep.R rows.csv bins.csv signs.csv quantiles.csv
suppressMessages(library(survival))
paths <- commandArgs(TRUE); rows <- read.csv(paths[1], check.names = FALSE)
y <- Surv(rows$entry, rows$time, rows$event); X <- as.matrix(rows[, -(1:4), drop = FALSE])
z <- if (ncol(X)) coef(summary(coxph(y ~ X, cluster = rows$id)))[, "z"] else numeric()
write.csv(data.frame(term = colnames(X), z = unname(z)), paths[3], row.names = FALSE)

bins <- read.csv(paths[2])
found <- lapply(split(bins, bins$bin), function(bin) {
  curve <- survfit(y[bin$row + 1] ~ 1, conf.int = 0.99, conf.type = "log-log")
  found <- unlist(quantile(curve, bin$tau[1]))
  # The band starts at the first event, and under delayed entry need not hold its own quantile.
  lower <- min(found[1:2], Inf, na.rm = TRUE)
  if (is.infinite(lower) || lower <= min(curve$time[curve$n.event > 0], Inf)) lower <- NA
  data.frame(bin = bin$bin[1], km = found[[1]], lower = lower, upper = max(found[c(1, 3)]))
})
found <- do.call(rbind, found)
write.csv(found, paths[4], row.names = FALSE)
