# Alerts for a Narthex deployment. Scrape /metrics with a token that can read every cache.
groups:
  - name: narthex
    rules:
      - alert: NarthexNotScraped
        expr: absent(narthex_counted_timestamp_seconds)
        for: 15m
        annotations:
          summary: Narthex is down, or the scraper's token has expired.

      - alert: NarthexPushesRefused
        expr: time() - narthex_last_refused_push_timestamp_seconds{cause!~"unauthenticated|token-revoked"} < 3600
        annotations:
          summary: "A push to {{ $labels.cache }} did not get through ({{ $labels.cause }}). See narthex status."

      - alert: NarthexPathsInTrouble
        expr: narthex_uploads{state=~"rejected|damaged"} > 0
        for: 15m
        annotations:
          summary: "{{ $labels.cache }} has {{ $labels.state }} paths. See narthex status."

      - alert: NarthexIngestionStalled
        expr: time() - narthex_oldest_pending_timestamp_seconds > 3600
        annotations:
          summary: "A path of {{ $labels.cache }} has been pending for an hour. Check the Worker's queue."

      - alert: NarthexCollectionInTrouble
        expr: narthex_collection_failed + narthex_collection_overdue > 0
        for: 15m
        annotations:
          summary: The last collection failed, or the next is overdue. Run narthex gc.

      - alert: NarthexUpstreamFailing
        expr: narthex_failing_upstreams > 0
        for: 30m
        annotations:
          summary: "An upstream of {{ $labels.cache }} cannot be read. See narthex cache info."

      - alert: NarthexSettingsUnusable
        expr: narthex_settings_warnings > 0
        for: 1h
        annotations:
          summary: "A setting or the key of {{ $labels.cache }} needs attention. See narthex cache info."

      - alert: NarthexQuotaNearlyUsed
        expr: narthex_quota_used_bytes / narthex_quota_bytes >= 0.9
        annotations:
          summary: "{{ $labels.cache }} has used nine tenths of its quota. See narthex du."

      - alert: NarthexTokenExpiring
        expr: narthex_tokens_expiring > 0
        annotations:
          summary: "A token for {{ $labels.cache }} expires within a week. See narthex token list."
