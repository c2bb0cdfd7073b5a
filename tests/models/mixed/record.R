# Fits each case with lmerTest: Rscript record.R CASES.json FIGURES.json
# A case has `data`, the path of a CSV file, and `formula`, `ml` and perhaps `weight`.
suppressMessages({
  library(lmerTest)
  library(jsonlite)
})

# lme4's default tolerance leaves only three or four digits in the variances.
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11, maxfun = 1e5))

figures <- function(case) {
  rows <- read.csv(case$data, stringsAsFactors = TRUE)
  arguments <- list(as.formula(case$formula), rows, REML = !case$ml, control = control)
  if (!is.null(case$weight)) arguments$weights <- rows[[case$weight]]
  fit <- suppressMessages(do.call(lmer, arguments))
  fixed <- coef(summary(fit))
  tests <- anova(fit)
  random <- as.data.frame(VarCorr(fit))
  levels <- as.data.frame(ranef(fit))
  found <- list(
    deviance = -2 * as.numeric(logLik(fit)), aic = AIC(fit), sbc = BIC(fit),
    estimate = fixed[, "Estimate"], std_error = fixed[, "Std. Error"], df = fixed[, "df"],
    f = tests[["F value"]], df_error = tests[["DenDF"]],
    variance = sort(random$vcov[is.na(random$var2)]), r = sort(random$sdcor[!is.na(random$var2)]),
    extreme_effects = range(levels$condval), extreme_errors = range(levels$condsd)
  )
  lapply(found, as.numeric)
}

paths <- commandArgs(trailingOnly = TRUE)
write_json(lapply(read_json(paths[1]), figures), paths[2], digits = I(10), pretty = TRUE)
