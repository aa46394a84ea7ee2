# The logistic state-space model in JAGS, with missing counts as latent states.
# Usage: Rscript jags_stage_gaps.R TABLE.csv DRAWS_PER_CHAIN
# The table is of transitions in order of site and year: site, adults, juveniles, prey and y. Prints JSON.
suppressMessages({library(rjags); library(jsonlite)})
args <- commandArgs(TRUE); d <- read.csv(args[1]); site <- as.integer(factor(d$site))
model <- "model {
  mu ~ dunif(-5, 5); sd_site ~ dunif(0, 5); g ~ dunif(0, 1); phi ~ dunif(-0.9, 0.9)
  adults ~ dunif(-10, 10); prey ~ dunif(-10, 10)
  for (k in 1:max(site)) { b0[k] ~ dnorm(mu, 1 / sd_site^2); sigma[k] ~ dunif(0, 100) }
  for (i in first) { A[i] ~ dnorm(counted[i], 1 / 1.06^2) T(0, ); carried[i] <- 0 }
  for (i in later) { A[i] <- B[i - 1]; carried[i] <- phi * e[i - 1] }
  for (i in 1:length(y)) {
    J[i] ~ dnorm(young[i], 1 / young_sd[i]^2) T(0, )
    x[i] <- log((A[i] + g * J[i]) / (1 + exp(b0[site[i]] + adults * (A[i] - m) / u + prey * food[i])))
    B[i] ~ dlnorm(x[i] + carried[i], 1 / sigma[site[i]]^2); e[i] <- log(B[i]) - x[i]
    y[i] ~ dnorm(B[i], 1 / 1.06^2)
  }
}"
means <- ave(d$juveniles, site, FUN = function(v) mean(v, na.rm = TRUE)); lost <- is.na(d$juveniles)
within <- sqrt(sum((d$juveniles - means)^2, na.rm = TRUE) / (sum(!lost) - max(site)))
data <- list(site = site, first = which(!duplicated(site)), later = which(duplicated(site)), counted = d$adults, y = d$y,
             young = ifelse(lost, means, d$juveniles), young_sd = ifelse(lost, within, 0.74), food = as.vector(scale(d$prey)),
             m = mean(d$adults, na.rm = TRUE), u = sd(d$adults, na.rm = TRUE))
inits <- lapply(1:4, function(k) list(B = ifelse(is.na(d$y), data$m, d$y + 0.2), sigma = rep(0.2, max(site)), g = 0.2 * k,
                                      .RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
fit <- jags.model(textConnection(model), data, inits, n.chains = 4, quiet = TRUE)
update(fit, 2000, progress.bar = "none")
draws <- coda.samples(fit, c("adults", "prey", "g", "phi", "B"), as.integer(args[2]), thin = 10, progress.bar = "none")
M <- as.matrix(draws); mcse <- apply(M, 2, sd) / sqrt(coda::effectiveSize(draws))
cat(toJSON(list(mean = as.list(colMeans(M)), mcse = as.list(mcse)), auto_unbox = TRUE, digits = 5), "\n")
