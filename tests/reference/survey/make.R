# Writes the answers of R's survey for tests/inference/test_survey.py: Rscript make.R
suppressMessages({library(survey); library(jsonlite)})
rows <- read.csv("../../../data/nhanes2.csv")
# Any numbers serve as influences. These vary within clusters and between them.
rows$a <- cos(seq_len(nrow(rows))) + rows$highbp
rows$b <- rows$region - 2 * rows$psuid * (rows$race == 1)
rows$zone <- rows$stratid %% 7  # strata of 8 or 10 clusters
rows$unit <- 2 * rows$stratid + rows$psuid
answer <- function(design) {
  list(covariance = unname(vcov(svytotal(~a + b, design))[, ]), df = degf(design))
}
design <- function(ids, strata) svydesign(ids, strata = strata, weights = ~finalwgt, data = rows, nest = TRUE)
pairs <- design(~psuid, ~stratid)
zones <- design(~unit, ~zone)
replicated <- function(design, ...) {
  set.seed(1)
  found <- as.svrepdesign(design, ..., mse = TRUE, compress = FALSE)
  factors <- unclass(weights(found, "replication"))[match(sort(unique(rows$unit)), rows$unit), ]
  list(factors = unname(factors), scale = found$scale * found$rscales, all = answer(found),
       subset = answer(subset(found, race == 3)))
}
measured <- subset(pairs, !is.na(zinc))
quantiles <- function(design) unname(SE(svyquantile(~zinc, design, c(0.1, 0.25, 0.5, 0.75, 0.9), qrule = "hf4")))
# Serum zinc is in whole units, so a fixed fraction parts its ties.
smooth <- update(measured, zinc = zinc + (as.numeric(rownames(measured$variables)) * 0.6180339887) %% 1)

write_json(list(
  pairs = list(all = answer(pairs), subset = answer(subset(pairs, race == 3))),
  zones = list(all = answer(zones), subset = answer(subset(zones, race == 3))),
  rows = list(all = answer(design(~1, ~stratid)), subset = answer(subset(design(~1, ~stratid), race == 3))),
  fay = replicated(pairs, type = "Fay", fay.rho = 0.3),
  jackknife = replicated(zones, type = "JKn"),
  bootstrap = replicated(zones, type = "subbootstrap", replicates = 20),
  quantiles = list(all = quantiles(smooth), subset = quantiles(subset(smooth, highbp == 1)))
), "survey.json", digits = NA, auto_unbox = TRUE)
