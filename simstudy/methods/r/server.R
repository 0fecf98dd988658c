# Answers a Python process's requests, until that ends. It needs only base R.
#
# Requests and replies are serialised lists, on two pipes of their own. The pipes are closed while
# the user's code runs, so nothing that it prints, reads or closes can reach them. This file's
# names are out of its reach too.
local(envir = new.env(parent = baseenv()), {
  pipes <- file.path("/dev/fd", commandArgs(trailingOnly = TRUE))
  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }

  receive <- function() {
    pipe <- file(pipes[1], "rb", raw = TRUE)
    on.exit(close(pipe))
    tryCatch(unserialize(pipe), error = function(error) quit("no"))
  }

  send <- function(reply) {
    bytes <- serialize(reply, NULL, version = 2)
    pipe <- file(pipes[2], "wb", raw = TRUE)
    on.exit(close(pipe))
    writeBin(c(writeBin(length(bytes), raw(), endian = "big"), bytes), pipe)
  }

  # Without attributes, which Python does not read.
  text <- function(x) enc2utf8(as.vector(as.character(x)))

  plain <- function(x) {
    if (is.factor(x) || is.character(x)) return(text(x))
    if (is.logical(x)) return(as.logical(x))
    if (is.numeric(x)) as.double(unclass(x)) else text(paste("an object of class", class(x)[1]))
  }

  seed <- function(number) set.seed(number, "Mersenne-Twister", "Inversion", "Rejection")

  actions <- list(
    # For each function of the file: its name, its parameters, and which of those lack a default.
    load = function(code, file) {
      seed(0)
      parsed <- parse(text = code, srcfile = file, keep.source = FALSE, encoding = "UTF-8")
      suppressPackageStartupMessages(eval(parsed, globalenv()))
      functions <- Filter(is.function, as.list(globalenv(), all.names = TRUE))
      unname(Map(function(name, parameters) {
        lacks_default <- vapply(parameters, identical, NA, quote(expr = ), USE.NAMES = FALSE)
        list(text(name), text(names(parameters)), lacks_default)
      }, names(functions), lapply(functions, formals)))
    },

    # What the function returned: its class, and the names and values of its parts.
    run = function(name, number, data, named) {
      before <- as.list(.Options)
      on.exit(if (!identical(as.list(.Options), before)) options(before))
      seed(number)
      method <- get(name, globalenv())
      call <- as.call(c(method, quote(data), named))
      first <- names(formals(method))[1]
      if (length(named) && first != "...") names(call)[2] <- first  # or an option d would match data
      value <- eval(call, list(data = data), globalenv())
      if (inherits(value, "htest")) value <- unname(value$p.value)
      is_readable <- is.data.frame(value) || is.numeric(value) || is.vector(value)
      parts <- if (is_readable) lapply(unname(as.list(value)), plain)
      list(text(class(value)), text(if (is_readable) names(value)), as.list(parts))
    }
  )

  # The value, the warnings, and the classes and message of any error.
  attempt <- function(action, arguments) {
    warned <- character()
    note <- function(warning) {
      if (getOption("warn") >= 2) return()  # the user wants it to be an error
      warned <<- union(warned, conditionMessage(warning))
      tryInvokeRestart("muffleWarning")
    }
    tryCatch(
      {
        value <- withCallingHandlers(do.call(action, arguments), warning = note)
        list(value, text(warned), character(), character())
      },
      error = function(error) {
        list(list(), text(warned), text(class(error)), text(conditionMessage(error)))
      }
    )
  }

  repeat {
    request <- receive()
    reply <- attempt(actions[[request$action]], request$arguments)
    flush(stdout())
    send(reply)
  }
})
