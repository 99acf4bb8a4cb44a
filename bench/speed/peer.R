# Runs glmnet and fixest, as worker.go asks. A fit's answer is the seconds, and the
# least held-out loss of a cross-validation.

# Returns a workload's lists, which data.go describes. It keeps the latest.
latest <- new.env()
load_rows <- function(folder) {
  if (!identical(latest$folder, folder)) {
    read <- function(name, kind, size) {
      path <- file.path(folder, name)
      readBin(path, kind, file.size(path) / size)
    }
    rm(list = ls(latest), envir = latest)
    latest$folder <- folder
    latest$y <- read("labels", "double", 8)
    latest$values <- read("values", "double", 8)
    latest$indices <- read("indices", "integer", 4)
    latest$starts <- read("starts", "integer", 4)
  }
  latest
}

matrix_of <- function(rows) {
  if (is.null(rows$x)) {
    x <- Matrix::sparseMatrix(j = rows$indices, p = rows$starts, x = rows$values, index1 = FALSE)
    rows$x <- if (3 * length(rows$values) >= prod(dim(x))) as.matrix(x) else x
  }
  rows$x
}

say <- function(...) {
  cat(..., "\n")
  flush(stdout())
}

# Tells the harness that the clock runs, and returns the seconds that a step takes.
timed <- function(step) {
  invisible(gc())
  say("ready")
  start <- Sys.time()
  force(step)
  as.numeric(Sys.time() - start, units = "secs")
}

# The path of a single fit has ten steps down from the least penalty that leaves no weight.
penalties_of <- function(r, x, y) {
  l1 <- as.numeric(r$l1)
  if (r$penalties != "") return(as.numeric(strsplit(r$penalties, ",")[[1]]))
  if (r$solver == "single") return(l1)
  largest <- max(abs(as.vector((y - mean(y)) %*% x))) / length(y)
  exp(seq(log(largest), log(l1), length.out = 10))
}

# This does the work of cv.glmnet, but also runs the path on all rows beside the folds.
run_glmnet <- function(r) {
  rows <- load_rows(r$rows)
  x <- matrix_of(rows)
  y <- rows$y
  penalties <- penalties_of(r, x, y)
  logistic <- r$loss == "logistic"
  fit <- function(x, y) {
    glmnet::glmnet(x, y, family = if (logistic) "binomial" else "gaussian", lambda = penalties,
                   standardize = FALSE, thresh = as.numeric(r$tolerance), maxit = 1e8)
  }
  folds <- as.integer(r$folds)
  job <- function(fold) {
    if (fold == 0) return(coef(fit(x, y))[, which.min(abs(penalties - as.numeric(r$l1)))])
    held <- seq_along(y) %% folds == fold - 1
    z <- predict(fit(x[!held, ], y[!held]), x[held, ])
    colMeans(if (logistic) log1p(exp(-y[held] * z)) else (z - y[held])^2 / 2)
  }
  seconds <- timed(results <- parallel::mclapply(0:folds, job, mc.cores = as.integer(r$cores)))
  weights <- results[[1]]
  least <- if (folds > 0) min(Reduce(`+`, results[-1])) / folds else 0
  list(seconds = seconds, result = c(weights[-1], weights[1]), figure = least)
}

# The result is each row's margin. fixest would need a further step to find the categories' weights, and is spared it.
run_fixest <- function(r) {
  rows <- load_rows(r$rows)
  column <- function(list, k) list[seq(k, length(list), by = 4)]
  panel <- data.frame(y = rows$y, x = column(rows$values, 1), worker = column(rows$indices, 2),
                      year = column(rows$indices, 3), firm = column(rows$indices, 4))
  seconds <- timed(
    model <- fixest::feols(y ~ x | worker + year + firm, panel, vcov = "iid", fixef.rm = "none", notes = FALSE,
                           fixef.tol = min(as.numeric(r$tolerance), 0.9), nthreads = as.integer(r$cores))
  )
  list(seconds = seconds, result = fitted(model), figure = 0)
}

answer <- function(r) {
  suppressMessages(loadNamespace(r$peer))
  if (r$solver == "version") {
    say("ready")
    return(as.character(packageVersion(r$peer)))
  }
  run <- suppressWarnings(if (r$peer == "glmnet") run_glmnet(r) else run_fixest(r))
  writeBin(as.double(run$result), r$result)
  sprintf("%.9g %.9g", run$seconds, run$figure)
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1)) > 0) {
  pairs <- strsplit(line, "\t")[[1]]
  reply <- answer(setNames(as.list(sub("^[^=]*=", "", pairs)), sub("=.*", "", pairs)))
  say("done", reply)
}
