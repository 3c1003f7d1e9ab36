# Writes standardised.json. Run from this folder: Rscript make.R
suppressMessages({library(survival); library(cmprsk); library(jsonlite)})
shipped <- function(name) read.csv(file.path("../../../data", paste0(name, ".csv")))
lung <- shipped("lung"); pbc <- shipped("pbc"); melanoma <- shipped("melanoma")
colon <- subset(shipped("colon"), etype == 2)
channing <- subset(shipped("channing"), entry < exit & exit > 816)
months <- transform(lung, time = ceiling(time / 30))
years <- transform(pbc, time = ceiling(time / 365))

rmean <- function(formula, data, time) {
  table <- rbind(summary(survfit(formula, data), rmean = time)$table)
  list(estimate = I(unname(table[, "rmean"])), std_error = I(unname(table[, "se(rmean)"])))
}
test <- function(formula, data) with(survdiff(formula, data), list(statistic = chisq, pvalue = pvalue))
gray <- function(time, status, group, cause, censored = 0)
  as.list(cuminc(time, status, group, cencode = censored)$Tests[as.character(cause), ])
lost <- summary(survfit(Surv(time, factor(status)) ~ sex, pbc), rmean = 3000)$table
colon$w <- 1 + colon$age %% 3

write_json(list(
  rmean = list(
    lung = rmean(Surv(time, status) ~ 1, lung, 365),
    sex = rmean(Surv(time, status) ~ sex, lung, 730),
    months = rmean(Surv(time, status) ~ sex, months, 12),
    colon = rmean(Surv(time, status) ~ rx, colon, 1826),
    pbc = rmean(Surv(time, status > 0) ~ sex, pbc, 3000)
  ),
  lost = unname(lost[5:6, "rmean"]),
  logrank = list(
    sex = test(Surv(time, status) ~ sex, lung),
    months = test(Surv(time, status) ~ sex, months),
    colon = test(Surv(time, status) ~ rx, colon),
    cells = test(Surv(time, status) ~ rx + sex, colon)
  ),
  entry = unname(coxph(Surv(entry, exit, cens) ~ sex, channing, ties = "exact", iter.max = 0)$score),
  weighted = coxph(Surv(time, status) ~ rx, colon, w, ties = "breslow", robust = TRUE)$rscore[1],
  gray = list(
    pbc = with(pbc, gray(time, status, sex, 2)),
    transplant = with(pbc, gray(time, status, edema, 1)),
    years = with(years, gray(time, status, edema, 2)),
    melanoma = with(melanoma, gray(time, status, ulcer, 1, 2))
  )
), "standardised.json", digits = NA, auto_unbox = TRUE)
