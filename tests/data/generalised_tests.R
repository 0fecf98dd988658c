# Record what glmmTMB and emmeans say of generalised fits. Run it from this folder.
library(glmmTMB)
library(emmeans)
cases <- list(
  list("contraception.csv", "y ~ urban * livch + age + (1 | district)", "binomial"),
  list("cbpp.csv", "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)", "binomial"),
  list(
    "owls.csv", "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize)) + (1 | Nest)",
    "negative_binomial"
  )
)
families <- list(binomial = binomial, negative_binomial = nbinom2)

# Wald's chi-square of each term and those that contain it, less that of the latter alone.
type2 <- function(model) {
  b <- fixef(model)$cond
  V <- vcov(model)$cond
  has <- attr(terms(model), "factors") > 0
  wald <- function(terms) {
    j <- attr(model.matrix(model), "assign") %in% terms
    if (any(j)) sum(b[j] * solve(V[j, j], b[j])) else 0
  }
  tests <- lapply(seq_len(ncol(has)), function(term) {
    containing <- which(colSums(has & has[, term]) == sum(has[, term]))
    wald(containing) - wald(setdiff(containing, term))
  })
  setNames(tests, colnames(has))
}

record <- function(case) {
  data <- read.csv(case[[1]], stringsAsFactors = TRUE)
  model <- glmmTMB(as.formula(case[[2]]), data, families[[case[[3]]]])
  joint <- joint_tests(model)
  effects <- ranef(model)$cond[[1]]
  second <- list(second = as.numeric(seq_along(fixef(model)$cond) == 2))
  grid <- emmobj(fixef(model)$cond, vcov(model)$cond, seq_along(second$second), df = Inf)
  ratio <- summary(update(contrast(grid, second), tran = "log"), type = "response", infer = TRUE)
  list(
    data = case[[1]], formula = case[[2]], family = case[[3]], aic = AIC(model), bic = BIC(model),
    fitted = unname(fitted(model)[1:20]), residuals = unname(residuals(model)[1:20]),
    effects = setNames(as.list(effects[1:10, 1]), rownames(effects)[1:10]),
    type3 = joint$F.ratio, type3_terms = I(as.character(joint[["model term"]])), type2 = type2(model),
    ratio = unname(unlist(ratio[c(2, 3, 5, 6)]))
  )
}
found <- jsonlite::toJSON(lapply(cases, record), auto_unbox = TRUE, digits = I(7))
writeLines(found, "generalised_tests.json")
