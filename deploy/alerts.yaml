# Prometheus rules. They expect the nodes to be scraped under the job name selfsame.
groups:
  - name: selfsame
    rules:
      - alert: SelfsameDown
        expr: up{job="selfsame"} == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "A node does not answer. Read its log."
      - alert: SelfsameDatabaseDown
        expr: selfsame_database_up == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "A node cannot read its database. Run selfsame doctor."
      - alert: SelfsameStreamLost
        expr: max by (job) (selfsame_stream_connected) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "No node is following the stream, so answers are going stale. /readyz gives the cause."
      - alert: SelfsameStreamBehind
        expr: min by (job) (selfsame_stream_lag_seconds) > 600
        for: 10m
        labels: { severity: page }
        annotations:
          summary: "The index is over ten minutes behind. Check the disk space, and hostLagSeconds in /readyz."
      - alert: SelfsameCannotSign
        expr: selfsame_signer_ready == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "Today's key is not published, so nobody can link. Run selfsame doctor."
      - alert: SelfsamePasswordRefused
        expr: selfsame_signer_login_refused == 1
        for: 0m
        labels: { severity: page }
        annotations:
          summary: "The PDS refuses the signer's password. Make a new app password, set it and restart."
      - alert: SelfsameRevocationsHeldUp
        expr: sum by (job) (selfsame_queue_depth{queue="outbox"}) > 0
        for: 30m
        labels: { severity: page }
        annotations:
          summary: "Revocations are not reaching the signer's repo. Check its login and its PDS."
      - alert: SelfsameServicePaused
        expr: max by (job, service) (selfsame_service_paused) == 1
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: "Most checks of {{ $labels.service }} fail. Fix its recipe, or run selfsame resume if the proofs have gone."
      - alert: SelfsameRechecksBehind
        expr: min by (job, service) (selfsame_rechecks_due) > 1000
        for: 1d
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.service }} has more proofs than its rate limit lets us check. Give it a token, or raise --recheck-interval."
      - alert: SelfsameRechecksNeedAttention
        expr: max by (job) (selfsame_providers_behind + selfsame_revocations_held) > 0
        for: 2d
        labels: { severity: ticket }
        annotations:
          summary: "An allowance is too small, or revocations are held back. /status says where, and what would help."
      - alert: SelfsameKeysUnreachable
        expr: sum by (job) (increase(selfsame_key_fetch_failures_total[15m])) > 0
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: "A trusted signer's keys cannot be fetched, so its new claims and revocations wait."
      - alert: SelfsameManyRevocations
        expr: sum by (job) (increase(selfsame_revocations_total{reason!="retracted"}[1h])) > 100
        for: 0m
        labels: { severity: ticket }
        annotations:
          summary: "Over 100 claims were revoked in an hour. Check that no service has changed."
      - alert: SelfsameSharedRoomFilling
        expr: max by (job) (selfsame_shared_room_taken) > 0.4
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: "At half full, accounts get little room for LinkedClaims. Block the accounts or PDSes that fill it."
