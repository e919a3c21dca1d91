# One Laplace fit for fits.py: Rscript fits.R lme4|glmmTMB stays.csv
# Prints the package's version, the fit's seconds, the coefficients and the variance between hospitals;
# nothing if the package is not installed.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
if (!requireNamespace(package, quietly = TRUE)) quit()

stays <- read.csv(arguments[2], colClasses = c(hospital = "factor"))
model <- reformulate(c(setdiff(names(stays), c("hospital", "died")), "(1 | hospital)"), "died")

if (package == "lme4") {
  seconds <- system.time(fit <- lme4::glmer(model, stays, binomial))[["elapsed"]]
  estimates <- c(lme4::fixef(fit), lme4::VarCorr(fit)$hospital[1])
} else {
  seconds <- system.time(fit <- glmmTMB::glmmTMB(model, stays, binomial))[["elapsed"]]
  estimates <- c(glmmTMB::fixef(fit)$cond, glmmTMB::VarCorr(fit)$cond$hospital[1])
}
cat(as.character(packageVersion(package)), seconds, sprintf("%.12g", estimates), "\n")
