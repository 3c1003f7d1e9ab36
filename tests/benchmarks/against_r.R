# R's side of against_r.py: Rscript against_r.R JOB DATA.csv prints seconds and answers as JSON.
suppressMessages({library(quantreg); library(survival); library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
job <- args[1]
d <- read.csv(args[2])
taus <- c(0.1, 0.25, 0.5)

# The best of three runs, or one run if it is slow.
timed <- function(f) {
  seconds <- system.time(value <- f())[["elapsed"]]
  if (seconds < 3) seconds <- min(seconds, replicate(2, system.time(f())[["elapsed"]]))
  list(seconds = seconds, answer = as.vector(value))
}
fastest <- function(runs) runs[[which.min(sapply(runs, `[[`, "seconds"))]]

# Redistribution of mass: each censored row's spare weight sits far above the data.
windows <- function(method) {
  moved <- d$w < 1
  x <- c(d$x, d$x[moved])
  z <- c(d$z, rep(100 * max(d$z), sum(moved)))
  w <- c(d$w, 1 - d$w[moved])
  timed(function() sapply(seq(min(d$x), max(d$x), length.out = 100), function(at) {
    k <- w * (1 - ((x - at) / 0.3)^2)
    i <- which(k > 0)
    rq.fit(cbind(1, x[i] - at) * k[i], z[i] * k[i], 0.5, method = method)$coefficients[1]
  }))
}
process <- function(method) crq(Surv(z, d) ~ x1 + x2 + x3 + x4 + x5, data = d, method = method)
errors <- function(method) {
  tables <- summary(process(method), taus = taus, R = 200)
  sapply(tables, function(table) table$coefficients[, "Std Error"])
}
complete <- function(method) timed(function() coef(rq(z ~ ., data = d, method = method)))

set.seed(1)
invisible(capture.output(found <- suppressWarnings(switch(job,
  windows = fastest(lapply(c("br", "fn"), windows)),
  lprq = timed(function() lprq(d$x, d$z, h = 0.3 * 0.4517, m = 100)$fv),
  peng_huang = timed(function() coef(process("PengHuang"), taus)),
  portnoy = timed(function() coef(process("Portnoy"), taus)),
  peng_huang_table = timed(function() errors("PengHuang")),
  portnoy_table = timed(function() errors("Portnoy")),
  cox_table = , wide_table = timed(function() coef(summary(coxph(Surv(z, d) ~ ., d)))[, 1]),
  dialysis = timed(function() coef(summary(coxph(Surv(time, event) ~ ., d)))[, 1]),
  additive_table = timed(function() {
    summary(gam(z ~ s(x1) + s(x2) + x3, cox.ph(), transform(d, event = d), weights = event))$p.coeff
  }),
  rotterdam = timed(function() {
    fit <- gam(dtime ~ s(age) + s(nodes) + size + hormon, cox.ph(), d, weights = death)
    pdf(NULL)
    plot(fit)
    summary(fit)$p.coeff
  }),
  complete = fastest(lapply(c("fn", "pfn"), complete))
))))
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
found$peak <- as.numeric(gsub("[^0-9]", "", peak)) / 1024
cat(toJSON(found, digits = NA, auto_unbox = TRUE))
