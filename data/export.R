# Writes the shipped data sets as CSV. Run from the repository's root: Rscript data/export.R
sources <- list(
  lung = survival::lung,
  stanford2 = survival::stanford2,
  pbc = survival::pbc,
  colon = survival::colon,
  pbcseq = survival::pbcseq,
  gbsg = survival::gbsg,
  rotterdam = survival::rotterdam,
  bcdeter = get(data(bcdeter, package = "KMsurv")),
  melanoma = boot::melanoma,
  channing = boot::channing
)
for (name in names(sources)) {
  path <- file.path("data", paste0(name, ".csv"))
  write.csv(sources[[name]], path, row.names = FALSE, quote = FALSE, na = "")
}
