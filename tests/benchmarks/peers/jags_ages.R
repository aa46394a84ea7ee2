# The age-structured state-space Ricker model in JAGS, with the default priors of AgeStructuredStockRecruit.
# Usage: Rscript jags_ages.R TABLE.csv DRAWS_PER_CHAIN [ROUND [sticks]]
# Shares by age are gamma variables over their sum, as agencies write them. With `sticks` they are Beta variables, which
# is the same model and mixes far better.
# Columns: year, escapement, harvest, their _cv, and age4, age5, ... Any other column is an index, with or without a _cv.
suppressMessages({library(rjags); library(jsonlite)})
args <- commandArgs(TRUE); d <- read.csv(args[1]); n <- nrow(d)
by_sticks <- identical(args[4], "sticks"); round_number <- if (length(args) > 2) as.integer(args[3]) else 0
by_age <- grep("^age[0-9]+$", names(d), value = TRUE); ages <- as.integer(sub("age", "", by_age)); oldest <- max(ages)
indices <- setdiff(grep("_cv$", names(d), value = TRUE, invert = TRUE), c("year", "escapement", "harvest", by_age))
fish <- round(as.matrix(d[by_age])); fish[is.na(fish)] <- 0; sampled <- which(rowSums(fish) > 0)
precision <- function(name) 1 / log1p(d[[paste0(name, "_cv")]]^2)
unit <- mean(d$escapement, na.rm = TRUE); broods <- n + oldest - min(ages)
index_model <- function(name) sprintf("
  log_q_%1$s ~ dnorm(0, 1 / 10^2); sd_%1$s ~ dnorm(0, 1) T(0, )
  for (t in 1:n) { %1$s[t] ~ dlnorm(log_q_%1$s + log(S[t]), %2$s) }",
  name, if (paste0(name, "_cv") %in% names(d)) sprintf("precision_%s[t]", name) else sprintf("1 / sd_%s^2", name))
# Brood b spawned in row b - oldest, so the first `oldest` broods have no spawners in the table.
model <- paste("model {
  ln_alpha ~ dnorm(1, 1 / 2^2); slope ~ dnorm(0, 1 / 5^2) T(0, ); rho ~ dunif(-0.99, 0.99); sigma ~ dnorm(0, 1) T(0, )
  first_mean ~ dnorm(0, 1 / 3^2); first_sd ~ dnorm(0, 1) T(0, )
  for (b in 1:oldest) { log_R[b] ~ dnorm(first_mean, 1 / first_sd^2) }
  e[oldest] ~ dnorm(0, (1 - rho^2) / sigma^2)
  for (b in (oldest + 1):broods) {
    curve[b] <- ln_alpha + log(S[b - oldest]) - slope * S[b - oldest]
    log_R[b] ~ dnorm(curve[b] + rho * e[b - 1], 1 / sigma^2); e[b] <- log_R[b] - curve[b]
  }
  maturity_spread ~ dunif(0, 1); maturity ~ ddirch(ones)
  shape <- maturity / maturity_spread^2", if (by_sticks) "
  for (b in 1:broods) { left[b, 1] <- 1; p[b, length(ones)] <- left[b, length(ones)]; for (a in 1:(length(ones) - 1)) {
    v[b, a] ~ dbeta(shape[a], sum(shape[(a + 1):length(ones)])) T(1e-9, )
    p[b, a] <- left[b, a] * v[b, a]; left[b, a + 1] <- left[b, a] * (1 - v[b, a]) } }" else "
  for (b in 1:broods) { for (a in 1:length(ones)) { g[b, a] ~ dgamma(shape[a], 1); p[b, a] <- g[b, a] / sum(g[b, ]) } }", "
  rate_mean ~ dunif(0, 1); rate_spread ~ dunif(0, 1)
  for (t in 1:n) {
    for (a in 1:length(ones)) { back[t, a] <- exp(log_R[t + oldest - ages[a]]) * p[t + oldest - ages[a], a] }
    N[t] <- sum(back[t, ]); U[t] ~ dbeta(rate_mean / rate_spread^2, (1 - rate_mean) / rate_spread^2) T(1e-6, 0.999999)
    S[t] <- N[t] * (1 - U[t])
    escapement[t] ~ dlnorm(log(S[t]), precision_escapement[t]); harvest[t] ~ dlnorm(log(N[t] * U[t]), precision_harvest[t])
  }
  for (t in sampled) { fish[t, ] ~ dmulti(back[t, ] / N[t], aged[t]) }", paste(sapply(indices, index_model), collapse = ""), "}")
data <- list(n = n, oldest = oldest, broods = broods, ages = ages, ones = rep(1, length(ages)), sampled = sampled, fish = fish, aged = rowSums(fish))
for (name in c("escapement", "harvest", indices)) {
  data[[name]] <- d[[name]] / unit
  if (paste0(name, "_cv") %in% names(d)) data[[paste0("precision_", name)]] <- replace(precision(name), is.na(d[[name]]), 1)
}
shares <- (colSums(fish) + 1) / sum(colSums(fish) + 1)
inits <- lapply(1:3, function(k) list(ln_alpha = 0.5 * k, slope = 0.5, rho = 0, sigma = 0.5, log_R = rep(0.6, broods), U = rep(0.4, n),
  maturity = unname(shares), maturity_spread = 0.2, g = matrix(25 * shares, broods, length(ages), byrow = TRUE), rate_mean = 0.4, rate_spread = 0.4,
  .RNG.name = "base::Mersenne-Twister", .RNG.seed = k + 3 * round_number))
if (by_sticks) inits <- lapply(inits, function(own) own[names(own) != "g"])
kept <- as.integer(args[2]); started <- proc.time()[[1]]
fit <- jags.model(textConnection(model), data, inits, n.chains = 3, quiet = TRUE); update(fit, 3000, progress.bar = "none")
named <- c("ln_alpha", "slope", "rho", "sigma", "maturity", "maturity_spread", sprintf("log_q_%s", indices),
           sprintf("sd_%s", indices[!sprintf("%s_cv", indices) %in% names(d)]))
draws <- coda.samples(fit, c(named, "N"), kept, thin = max(1, kept %/% 4000), progress.bar = "none"); seconds <- proc.time()[[1]] - started
M <- as.matrix(draws); is_run <- grepl("^N\\[", colnames(M)); P <- as.data.frame(M[, !is_run])
ess <- coda::effectiveSize(draws[, !is_run])
best_rate <- function(a) sapply(a, function(a) if (a <= 0) 0 else uniroot(function(u) log1p(-u) + a - u, c(0, 1 - 1e-16))$root)
P$U_MSY <- best_rate(P$ln_alpha); P$S_MSY <- unit * P$U_MSY / P$slope
P$S_MSY_mean_curve <- unit * best_rate(pmin(P$ln_alpha + P$sigma^2 / (2 * (1 - P$rho^2)), 30)) / P$slope
cat(toJSON(list(quantiles = lapply(P, quantile, c(0.025, 0.5, 0.975), names = FALSE), sd = lapply(P, sd), unit = unit,
                median_run = unname(unit * apply(M[, is_run], 2, median)), ess = as.list(round(ess)),
                min_ess = min(ess), seconds = seconds), auto_unbox = TRUE, digits = 4), "\n")
