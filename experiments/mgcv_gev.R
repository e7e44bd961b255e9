# Rscript mgcv_gev.R MAXIMA.csv PLACES.csv OUT.csv K: smooth GEV fields by mgcv, at the places.
# MAXIMA has value, lon, lat and perhaps elevation. K is the size of the location's basis.
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
maxima <- read.csv(given[1])
k <- as.integer(given[4])
surface <- function(size) sprintf("s(lon, lat, k = %d)", size)
height <- if ("elevation" %in% names(maxima)) "+ s(elevation, bs = 'cr')" else ""
terms <- c(paste("value ~", surface(k), height), paste("~", surface(k %/% 2)), paste("~", surface(k %/% 4)))
seconds <- system.time(fit <- gam(lapply(terms, as.formula), family = gevlss, data = maxima, optimizer = "efs"))
found <- predict(fit, read.csv(given[2]), type = "response")
write.csv(data.frame(loc = found[, 1], scale = exp(found[, 2]), xi = found[, 3]), given[3], row.names = FALSE)
cat(seconds[["elapsed"]])
