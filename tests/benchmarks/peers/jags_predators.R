# Two predators with year effects in JAGS, under survest's default priors.
# Usage: Rscript jags_predators.R TABLE.csv DRAWS_PER_CHAIN [ROUND]   (the columns of `two_predators`; prints JSON)
suppressMessages({library(rjags); library(jsonlite)})
args <- commandArgs(TRUE); first_seed <- if (length(args) < 3) 0 else 4 * as.integer(args[3])
d <- read.csv(args[1])
model <- "model {
  level ~ dnorm(-1.5, 1 / 2.5^2); log_tau ~ dnorm(3, 1 / 2.5^2); spread ~ dnorm(0, 1 / 0.5^2) T(0, )
  for (k in 1:2) { log_alpha[k] ~ dnorm(-1.5, 1 / 2.5^2); log_gamma[k] ~ dnorm(0, 1 / 2.5^2) }
  for (k in 1:2) { alpha[k] <- exp(log_alpha[k]); gamma[k] <- exp(log_gamma[k]) }
  for (k in 1:max(year)) { z[k] ~ dnorm(0, 1) }
  for (i in 1:length(y)) {
    mu[i] <- exp(-(exp(level + spread * z[year[i]]) + sum(alpha * P[i, ] / (N[i] + gamma))) * t[i])
    phi[i] ~ dbeta(mu[i] * exp(log_tau), (1 - mu[i]) * exp(log_tau))
    y[i] ~ dlnorm(log(phi[i]) - v[i] / 2, 1 / v[i])
  }
}"
relative <- function(x) x / mean(x)
data <- list(y = d$survival, v = log1p((d$survival_se / d$survival)^2), t = relative(d$travel_time), N = relative(d$smolts),
             P = cbind(relative(d$terns), relative(d$pikeminnow)), year = as.integer(factor(d$year)))
inits <- lapply(1:4, function(k) list(phi = pmin(d$survival, 0.95), .RNG.name = "base::Mersenne-Twister", .RNG.seed = first_seed + k))
started <- proc.time()[[1]]
fit <- jags.model(textConnection(model), data, inits, n.chains = 4, quiet = TRUE)
update(fit, 500, progress.bar = "none")
draws <- coda.samples(fit, c("level", "log_alpha", "log_gamma", "log_tau", "spread"), as.integer(args[2]), progress.bar = "none")
seconds <- proc.time()[[1]] - started
M <- as.matrix(draws); ess <- coda::effectiveSize(draws)
cat(toJSON(list(mean = unname(colMeans(M)), mcse = unname(apply(M, 2, sd) / sqrt(ess)), min_ess = min(ess), seconds = seconds),
           auto_unbox = TRUE, digits = 6), "\n")
