# Records the figures that the tests of cancorr, --manova and --cronbach compare with.
# From the top of the repository:
#   Rscript tests/models/multivariate/canonical_figures.R > tests/models/multivariate/canonical_figures.csv
record <- function(name, values) cat(sprintf("%s,%.15g\n", name, as.vector(t(values))), sep = "")
cat("name,value\n")

iris <- read.csv("sample_data/iris.csv")
found <- cancor(iris[1:2], iris[3:4])
record("cancor_r", found$cor)
record("cancor_coefficients", rbind(found$xcoef, found$ycoef) * sqrt(nrow(iris) - 1))

found <- psych::alpha(iris[1:4], warnings = FALSE)
record("alpha", c(found$total$raw_alpha, found$total$std.alpha))
record("items", cbind(found$item.stats$r.drop, found$alpha.drop$raw_alpha))

penguins <- read.csv("sample_data/penguins.csv")
holes <- transform(iris[1:4], sepal_length = replace(sepal_length, 1:20, NA),
                   petal_width = replace(petal_width, 140:150, NA))
found <- psych::alpha(holes, warnings = FALSE)
record("pairwise_alpha", found$total$raw_alpha)

manova_of <- function(name, model) {
  found <- car::Manova(model)
  for (term in found$terms) {
    roots <- Re(eigen(qr.coef(qr(found$SSPE), found$SSP[[term]]))$values)
    for (test in list(car:::Wilks, car:::Pillai, car:::HL, car:::Roy))
      record(name, test(roots, found$df[[term]], found$error.df))
  }
}
formula <- cbind(bill_length_mm, bill_depth_mm, flipper_length_mm) ~ body_mass_g + species * sex
manova_of("manova", lm(formula, na.omit(penguins)))
