# Writes the files of this folder that come from R: Rscript make.R (needs haven, data.table, bit64 and zoo).
library(haven)
clean <- read.csv("clean.csv", colClasses = c(id = "character"), na.strings = "", encoding = "UTF-8")
write.csv(clean, "r-write-csv.csv", fileEncoding = "UTF-8")
write.csv2(clean, "r-write-csv2.csv", row.names = FALSE, fileEncoding = "UTF-8")
write.table(clean, "r-write-table.txt", fileEncoding = "UTF-8")

# Quarters since 1960, and 0 for never.
quarters <- function(text) {
  ifelse(text == "0", 0, (as.numeric(substr(text, 1, 4)) - 1960) * 4 + as.numeric(substr(text, 6, 6)) - 1)
}
days <- function(text) {
  count <- quarters(text)
  as.Date(ifelse(text == "0", NA, sprintf("%d-%d-1", 1960 + count %/% 4, 3 * (count %% 4) + 1)))
}
names <- sort(unique(clean$region))
regions <- labelled(match(clean$region, names), setNames(seq_along(names), names))

stata <- transform(clean, quarter = quarters(quarter), start = quarters(start))
stata$region <- regions
stata$sales[is.na(stata$sales)] <- tagged_na("a")
attr(stata$quarter, "format.stata") <- "%tq"
write_dta(stata, "stata-14.dta")
attr(stata$start, "format.stata") <- "%tq"
write_dta(stata, "stata-12.dta", version = 12)

dated <- transform(clean, quarter = days(quarter), start = days(start))
sas <- dated
attr(sas$quarter, "format.sas") <- attr(sas$start, "format.sas") <- "YYQ"
write_sas(sas, "sas.sas7bdat")
write_xpt(sas, "sas.xpt")

spss <- dated
spss$region <- regions
spss$sales <- labelled_spss(ifelse(is.na(spss$sales), -99, spss$sales), c(Refused = -99), na_values = -99)
attr(spss$quarter, "format.spss") <- attr(spss$start, "format.spss") <- "QYR8"
write_sav(spss, "spss.sav")

# R's own files, with the column types that its users have.
native <- transform(clean, region = factor(region, rev(names)), quarter = factor(quarter))
saveRDS(native, "r-factors.rds")
saveRDS(native, "r-text-form.rds", ascii = TRUE, compress = FALSE, version = 2)
saveRDS(read_dta("stata-14.dta"), "r-haven-stata.rds", compress = "bzip2")
shops <- data.table::as.data.table(clean)
shops$quarter <- zoo::as.yearqtr(clean$quarter, "%YQ%q")
shops$start <- zoo::as.yearqtr(clean$start, "%YQ%q")
shops$region <- iconv(shops$region, "UTF-8", "latin1")
shops$notes <- as.list(seq_len(nrow(shops)))
fit <- lm(sales ~ size, clean)
regions <- data.frame(region = names)
save(fit, regions, shops, days, file = "r-workspace.RData", compress = "xz")

# One column of each kind, for test_r_files.py.
kinds <- data.frame(falling = 3:1, logical = c(TRUE, NA, FALSE), integer = c(7L, NA, -7L))
kinds$deferred <- as.character(c(100000, NA, 2.5))
kinds$text <- c("NA", NA, "Łódź")
kinds$factor <- addNA(factor(c("b", NA, "a"), c("b", "a")))
kinds$ordered <- ordered(c("Summer", "Spring", "Autumn"), c("Spring", "Summer", "Autumn"))
kinds$date <- as.Date(c("1959-12-31", NA, "2004-02-29"))
kinds$never <- structure(c(12418.5, Inf, 2932896), class = "Date")
kinds$idate <- data.table::as.IDate(kinds$date)
midnights <- c("2004-01-01", NA, "2004-07-01")
kinds$tokyo <- as.POSIXct(midnights, tz = "Asia/Tokyo")
kinds$local <- structure(as.POSIXct(midnights, tz = "Europe/Berlin"), tzone = "")
kinds$month <- zoo::as.yearmon(c("2003-12", NA, "2004-02"))
kinds$long <- bit64::as.integer64(c("1152921504606846977", NA, "-5"))
kinds$scaled <- scale(c(1, 2, 3))
kinds$matrix <- matrix(1:6, 3)
kinds$spss <- labelled_spss(c(2004, -9, 0), c("date unknown" = -9, never = 0), na_values = -9)
kinds$stata <- labelled(c(2004, tagged_na("b"), NA), c("date unknown" = tagged_na("b")))
dir.create("r", showWarnings = FALSE)
saveRDS(kinds, "r/kinds.rds")
before <- data.frame(u = rep(1:2, each = 2), t = 1:2, g = rep(c(2, 0), each = 2), y = 1)
after <- transform(before, y = 2)
save(before, after, file = "r/two-frames.rda")
save(names, days, file = "r/no-frame.rda")
