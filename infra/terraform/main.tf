# The resources of wrangler.toml. A test holds the two to the same values.

terraform {
  required_version = ">= 1.5"

  required_providers {
    cloudflare = {
      source  = "cloudflare/cloudflare"
      version = "~> 5.19"
    }
  }
}

resource "cloudflare_r2_bucket" "this" {
  account_id = var.account_id
  name       = var.name
  location   = var.location

  # It is all of the cache's state, and a new location would ask for a new bucket.
  lifecycle {
    prevent_destroy = true
    ignore_changes  = [location]
  }
}

resource "cloudflare_r2_bucket_lifecycle" "this" {
  account_id  = var.account_id
  bucket_name = cloudflare_r2_bucket.this.name
  rules = [{
    id                                 = "narthex-abort-uploads"
    enabled                            = true
    conditions                         = { prefix = "" }
    abort_multipart_uploads_transition = { condition = { type = "Age", max_age = 172800 } }
  }]
}

resource "cloudflare_queue" "jobs" {
  account_id = var.account_id
  queue_name = "${var.name}-jobs"
}

resource "cloudflare_queue" "tasks" {
  account_id = var.account_id
  queue_name = "${var.name}-tasks"
}

# The Worker knows it by the end of its name.
resource "cloudflare_queue" "dead" {
  account_id = var.account_id
  queue_name = "${var.name}-jobs-dead"
}

resource "cloudflare_worker" "this" {
  account_id    = var.account_id
  name          = var.name
  observability = { enabled = true, logs = { enabled = true, invocation_logs = false } }
  subdomain     = { enabled = var.domain == null, previews_enabled = false }
}

resource "cloudflare_worker_version" "this" {
  account_id          = var.account_id
  worker_id           = cloudflare_worker.this.id
  compatibility_date  = "2026-12-01"
  compatibility_flags = ["nodejs_compat", "global_fetch_strictly_public"]
  limits              = { cpu_ms = 300000, subrequests = 100000 }
  main_module         = "index.js"

  modules = [for file in fileset(var.bundle, "*.{js,wasm}") : {
    name         = file
    content_file = "${var.bundle}/${file}"
    content_type = endswith(file, ".wasm") ? "application/wasm" : "application/javascript+module"
  }]

  bindings = concat(local.bindings, [
    for name in nonsensitive(keys(var.secrets)) :
    { type = "secret_text", name = name, text = var.secrets[name] }
  ])
}

locals {
  bindings = [
    { type = "r2_bucket", name = "BUCKET", bucket_name = cloudflare_r2_bucket.this.name },
    { type = "queue", name = "JOBS", queue_name = cloudflare_queue.jobs.queue_name },
    { type = "queue", name = "TASKS", queue_name = cloudflare_queue.tasks.queue_name },
    { type = "plain_text", name = "NARTHEX", text = var.settings },
    { type = "secret_text", name = "NARTHEX_SIGNING_KEY", text = var.signing_key },
    { type = "secret_text", name = "NARTHEX_TOKEN_SECRET", text = var.token_secret },
  ]
}

resource "cloudflare_workers_deployment" "this" {
  account_id  = var.account_id
  script_name = cloudflare_worker.this.name
  strategy    = "percentage"
  versions    = [{ percentage = 100, version_id = cloudflare_worker_version.this.id }]
}

# What follows names the deployment's script, and so waits until the Worker has its handlers.

resource "cloudflare_queue_consumer" "jobs" {
  account_id        = var.account_id
  queue_id          = cloudflare_queue.jobs.queue_id
  type              = "worker"
  script_name       = cloudflare_workers_deployment.this.script_name
  dead_letter_queue = cloudflare_queue.dead.queue_name
  settings          = { batch_size = 1, max_wait_time_ms = 0, max_retries = 5 }
}

resource "cloudflare_queue_consumer" "tasks" {
  account_id        = var.account_id
  queue_id          = cloudflare_queue.tasks.queue_id
  type              = "worker"
  script_name       = cloudflare_workers_deployment.this.script_name
  dead_letter_queue = cloudflare_queue.dead.queue_name
  settings          = { batch_size = 1, max_wait_time_ms = 0, max_retries = 5 }
}

resource "cloudflare_queue_consumer" "dead" {
  account_id  = var.account_id
  queue_id    = cloudflare_queue.dead.queue_id
  type        = "worker"
  script_name = cloudflare_workers_deployment.this.script_name
  settings    = { batch_size = 1, max_wait_time_ms = 0, max_retries = 5 }
}

resource "cloudflare_workers_cron_trigger" "this" {
  account_id  = var.account_id
  script_name = cloudflare_workers_deployment.this.script_name
  schedules   = [{ cron = "*/15 * * * *" }]
}

resource "cloudflare_workers_custom_domain" "this" {
  count      = var.domain == null ? 0 : 1
  account_id = var.account_id
  hostname   = var.domain.hostname
  zone_id    = var.domain.zone_id
  service    = cloudflare_workers_deployment.this.script_name
}
