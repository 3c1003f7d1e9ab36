# Writes the columns that tests/answers/ reads, and R's answers for them: Rscript make.R
# The rows are from survival (Terry Therneau and contributors, LGPL >= 2) and, for bmt, from KMsurv
# (Klein and Moeschberger 1997, packaged by Jun Yan, GPL >= 3). They keep those terms.
library(survival); data(bmt, package = "KMsurv")
sets <- list(
  bmt = bmt[c("t2", "d3", "group")],
  cgd = cgd[c("id", "tstart", "tstop", "status", "treat")],
  flchain = flchain[c("age", "futime", "death", "sex", "kappa", "lambda", "mgus")],
  heart = heart[c("id", "start", "stop", "event", "transplant")],
  nwtco = nwtco[c("edrel", "rel", "age")],
  rotterdam = rotterdam[c("dtime", "death", "age", "nodes", "size", "grade", "pgr", "hormon")]
)
for (name in names(sets)) write.csv(sets[[name]], gzfile(paste0(name, ".csv.gz")), row.names = FALSE)

medians <- function(curves) unname(quantile(curves, 0.5, conf.int = FALSE)[, 1])
aft <- survreg(
  Surv(dtime, death) ~ age + log1p(nodes) + size + grade + log1p(pgr) + hormon, rotterdam
)
answers <- list(
  bmt = medians(survfit(Surv(t2, d3) ~ group, bmt)),
  colon = medians(survfit(Surv(time, status) ~ rx, colon, subset = etype == 2)),
  rotterdam = unname(coef(aft)[c("log1p(nodes)", "log1p(pgr)")])
)
numbers <- sapply(answers, function(x) paste(ifelse(is.na(x), "NaN", signif(x, 10)), collapse = ", "))
writeLines(paste0("{", paste0('"', names(answers), '": [', numbers, "]", collapse = ", "), "}"), "answers.json")
