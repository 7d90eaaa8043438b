variable "account_id" {
  description = "A Cloudflare account on the Workers Paid plan"
  type        = string
}

variable "name" {
  description = "Of the Worker and the bucket; the queues are NAME-jobs, NAME-tasks and NAME-jobs-dead"
  type        = string
  default     = "narthex"

  validation {
    condition     = can(regex("^[a-z0-9][a-z0-9-]{1,51}[a-z0-9]$", var.name))
    error_message = "The name must be 3 to 53 of a-z, 0-9 and -, with no - at an end."
  }
}

variable "bundle" {
  description = "The folder written by `narthex deploy --dry-run --outdir FOLDER`"
  type        = string
}

variable "settings" {
  description = "Narthex's settings, as the text of a TOML file"
  type        = string
  default     = "# The defaults."
}

variable "domain" {
  description = "Where to serve. Without one it is workers.dev, where the edge keeps no copies"
  type        = object({ hostname = string, zone_id = string })
  default     = null
}

variable "location" {
  description = "Where a new bucket should lie. Without one it is near whoever applies this"
  type        = string
  default     = null

  validation {
    condition     = contains(["weur", "eeur", "apac", "wnam", "enam", "oc"], coalesce(var.location, "weur"))
    error_message = "The location is one of weur, eeur, apac, wnam, enam and oc."
  }
}

variable "signing_key" {
  description = "From `nix key generate-secret --key-name NAME`"
  type        = string
  sensitive   = true
}

variable "token_secret" {
  description = "Random text, from which tokens are made"
  type        = string
  sensitive   = true

  validation {
    condition     = length(var.token_secret) >= 32
    error_message = "A token secret has at least 32 characters."
  }
}

variable "secrets" {
  description = "Other secrets that the settings need, by name"
  type        = map(string)
  default     = {}
  sensitive   = true
}
