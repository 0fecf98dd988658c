# The SF test of O as the paper computed it: nlme's fits, and J with a numerical pseudo-inverse.
# scripts/nlme_refits.py runs this. Each replicate of the file has the observed response, y0, and
# the null responses y1, y2, ...
library(nlme)
arguments <- commandArgs(trailingOnly = TRUE)
all_data <- read.csv(arguments[1])
most_larger <- as.integer(arguments[2]) # the test rejects if no more null statistics are larger

fit_nlme <- function(data, response) {
  data$y <- data[[response]]
  control <- lmeControl(returnObject = TRUE, apVar = FALSE)
  suppressWarnings(lme(y ~ x1 + x2, random = ~ x1 | id, data = data, control = control))
}

# S J e, cluster by cluster.
transformed_residuals <- function(fit, data) {
  X <- cbind(1, data$x1, data$x2)
  D <- unclass(getVarCov(fit))
  sigma2 <- fit$sigma^2
  e <- residuals(fit, level = 0)
  clusters <- lapply(split(seq_along(e), data$id), function(rows) {
    ZDZ <- X[rows, 1:2] %*% D %*% t(X[rows, 1:2])
    V <- ZDZ + sigma2 * diag(length(rows))
    list(X = X[rows, ], e = e[rows], ZDZ = ZDZ, V = V, V_inverse = solve(V))
  })
  H_inverse <- solve(Reduce(`+`, lapply(clusters, \(one) with(one, t(X) %*% V_inverse %*% X))))
  unsplit(lapply(clusters, \(one) with(one, {
    G <- sigma2 * V_inverse
    shrinkage <- ZDZ %*% V_inverse
    W <- V - X %*% H_inverse %*% t(X)
    A <- G %*% W %*% shrinkage
    B <- shrinkage %*% W %*% shrinkage
    J <- G - A %*% MASS::ginv(B) %*% shrinkage
    spectrum <- eigen(V, symmetric = TRUE)
    S <- spectrum$vectors %*% (t(spectrum$vectors) / sqrt(spectrum$values))
    drop(S %*% J %*% e)
  })), data$id)
}

test <- function(data) {
  fit <- fit_nlme(data, "y0")
  ordering <- order(fitted(fit, level = 1))
  cvm <- function(fit) {
    sum(cumsum(transformed_residuals(fit, data)[ordering])^2) / length(unique(data$id))
  }
  observed <- cvm(fit)
  larger <- failed <- 0
  for (response in grep("^y[1-9]", names(data), value = TRUE)) {
    null <- tryCatch(cvm(fit_nlme(data, response)), error = function(error) NA)
    failed <- failed + is.na(null)
    larger <- larger + (is.na(null) || null >= observed) # as simstudy counts a failed refit
    if (larger > most_larger) break # the remaining draws cannot change the decision
  }
  data.frame(nlme_cvm = observed, nlme_rejects = larger <= most_larger, nlme_failed = failed)
}

write.csv(do.call(rbind, lapply(split(all_data, all_data$replicate), test)), row.names = FALSE)
