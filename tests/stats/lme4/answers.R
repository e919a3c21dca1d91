# Simulates patients.csv, groups.csv and new.csv, and stores lme4's fits to them in answers.json.
# Run it in this folder: Rscript answers.R
library(lme4)
library(splines)
set.seed(22)

simulate <- function(rows, hospitals) {
  frame <- data.frame(
    hospital = sprintf("%03d", sample(hospitals, rows, TRUE)), age = round(rnorm(rows, 75, 8)),
    sex = sample(c("F", "M"), rows, TRUE), ward = sample(c("a", "b", "c"), rows, TRUE),
    bp = round(rnorm(rows, 140, 25)), known = round(rnorm(rows, -1, 0.7), 2)
  )
  effects <- rnorm(hospitals, 0, 0.6)[as.integer(frame$hospital)]
  frame$risk <- with(frame, plogis(
    known - 0.5 + 0.03 * (age - 75) * (1 + (sex == "M")) + 0.5 * (ward == "b") + ((bp - 150) / 50)^2 + effects
  ))
  frame
}
patients <- transform(simulate(900, 20), died = rbinom(900, 1, risk), risk = NULL)
groups <- transform(simulate(90, 15), size = rpois(90, 25) + 1)
groups <- transform(groups, died = rbinom(90, size, risk), risk = NULL)
# Two hospitals are new, and one blood pressure lies beyond the splines.
new <- transform(simulate(12, 15), risk = NULL)
new$hospital[1:2] <- c("098", "099")
new$bp[3] <- max(patients$bp) + 5
for (name in c("patients", "groups", "new")) write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, quote = FALSE)

cases <- list(
  plain = "died ~ age + sex + (1 | hospital)",
  interaction = "died ~ age * sex + sex * ward + (1 | hospital)",
  nested = "died ~ ward / scale(age) + ifelse(bp > 150, 1, 0):sex + sex + (1 | hospital)",
  spline = "died ~ age + sex + bs(bp, df = 4) + (1 | hospital)",
  natural = "died ~ poly(age, 2) + ns(bp, df = 3) * sex + (1 | hospital)",
  reference = "died ~ log(age) + I((bp / 100)^2) + relevel(factor(ward), ref = 'b') + (1 | hospital)",
  offset = "died ~ age + sex + offset(known) + (1 | hospital)",
  grouped = "cbind(died, size - died) ~ age * sex + ward + (1 | hospital)",
  grouped_offset = "cbind(died, size - died) ~ ward + offset(known) + (1 | hospital)"
)

# Tighter than the defaults, so that the answers are those at the optimum.
control <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-9, maxfun = 1e6))
fitted <- function(text, points) {
  glmer(as.formula(text), if (startsWith(text, "cbind")) groups else patients, binomial, control, nAGQ = points)
}
answer <- function(text, points) {
  fit <- fitted(text, points)
  effects <- as.data.frame(ranef(fit))
  list(
    formula = text, tau2 = VarCorr(fit)$hospital[1], terms = names(fixef(fit)), estimate = unname(fixef(fit)),
    std_error = unname(sqrt(diag(as.matrix(vcov(fit))))), loglik = c(logLik(fit)), aic = AIC(fit), bic = BIC(fit),
    effect = effects$condval, effect_error = effects$condsd,
    predicted = unname(predict(fit, new, type = "response", allow.new.levels = TRUE)),
    average = unname(predict(fit, new, type = "response", re.form = NA))
  )
}
plain <- fitted(cases$plain, 1)
ratio <- anova(plain, fitted(cases$interaction, 1))
answers <- list(
  lme4 = as.character(packageVersion("lme4")),
  laplace = lapply(cases, answer, 1),
  quadrature = lapply(cases[c("offset", "grouped_offset")], answer, 25),
  likelihood_ratio = c(ratio$Chisq[2], ratio$`Pr(>Chisq)`[2], ratio$Df[2]),
  variance_ratio = 2 * c(logLik(plain) - logLik(glm(died ~ age + sex, binomial, patients)))
)
jsonlite::write_json(answers, "answers.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)
