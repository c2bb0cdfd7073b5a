# Records the figures of test_factor.py: Rscript factor_figures.R items.csv > factor_figures.json
# items.csv is that file's `items()`, saved without its index.
suppressMessages({library(psych); library(GPArotation)})
x <- read.csv(commandArgs(TRUE)[1])
tidy <- function(l) {
  l <- unclass(l)[, order(-colSums(l^2))]
  t(l) * sign(colSums(l))
}
ml <- factanal(x, 3, rotation = "none", control = list(opt = list(factr = 10)))
pa <- fa(x, 3, fm = "pa", rotate = "none", min.err = 1e-12, max.iter = 5000)
simple <- varimax(ml$loadings, eps = 1e-15)$loadings
components <- principal(x, 3, rotate = "none")$loadings
figures <- list(
  none = tidy(ml$loadings), varimax = tidy(simple), promax = tidy(promax(simple)$loadings),
  oblimin = tidy(oblimin(unclass(ml$loadings), eps = 1e-7)$loadings),
  factanal = tidy(factanal(x, 3)$loadings), uniqueness = ml$uniquenesses,
  fit = c(nrow(x), ml$STATISTIC, ml$dof, ml$PVAL, KMO(x)$MSA),
  scores = t(factanal(x, 3, rotation = "none", scores = "regression")$scores[1:2, ]),
  pa = tidy(pa$loadings), pa_chi_square = pa$STATISTIC,
  pca = tidy(varimax(components, eps = 1e-15)$loadings)
)
lines <- sapply(figures, function(v) paste(sprintf("%.6f", v), collapse = ", "))
cat("{\n", paste0('"', names(figures), '": [', lines, "]", collapse = ",\n"), "\n}\n", sep = "")
