# docs/monitoring.md says what to do about each.
groups:
  - name: posfee
    rules:
      - alert: PosfeeDown
        expr: >-
          group by (ledger) (last_over_time(posfee_store_up[1d])) unless on (ledger) posfee_store_up
          or absent_over_time(posfee_store_up[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gateway of the ledger is being scraped.

      - alert: PosfeeStoreUnavailable
        expr: posfee_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A gateway cannot use Redis.

      - alert: PosfeeJournalDiverged
        expr: posfee_journal_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: Redis has lost acknowledged writes, and a gateway has stopped.

      - alert: PosfeeStoreFull
        expr: >-
          increase(posfee_rejections_total{
          reason=~"STORE_FULL|STORE_DISK_FULL|GATEWAY_OUT_OF_MEMORY"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Writes are refused for want of memory or disk.

      - alert: PosfeeRoundOverdue
        # An hour and ten minutes. Change it if your rounds are not hourly.
        expr: >-
          min by (ledger, instrument) (posfee_last_round_age_seconds{kind="position_fee"}) > 4200
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: An instrument has missed its hourly round.

      - alert: PosfeeSlotMissed
        expr: min by (ledger, schedule) (posfee_schedule_last_miss_age_seconds) < 3600
        labels: {severity: critical}
        annotations:
          summary: A schedule has missed a slot, whose fees were not charged.

      - alert: PosfeeSlotOverdue
        expr: min by (ledger, schedule) (posfee_schedule_overdue_seconds) > 60
        labels: {severity: warning}
        annotations:
          summary: A schedule's slot is due, and its round has not run.

      - alert: PosfeeInsuranceFundNegative
        expr: min by (ledger, asset) (posfee_insurance_fund_balance) < 0
        labels: {severity: critical}
        annotations:
          summary: The insurance fund is below zero.

      - alert: PosfeeRoundRefused
        expr: sum by (ledger, kind) (increase(posfee_round_failures_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A round was refused.

      - alert: PosfeeLiquidations
        expr: sum by (ledger, asset) (increase(posfee_liquidations_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A round has liquidated accounts.

      - alert: PosfeeRoundReversed
        expr: >-
          sum by (ledger) (increase(posfee_round_duration_seconds_count{kind="reversal"}[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: A round has been reversed.

      - alert: PosfeeInstrumentSettled
        expr: sum by (ledger) (increase(posfee_settlements_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: An instrument has been settled.

      - alert: PosfeeSystemMoneyTransferred
        expr: sum by (ledger) (increase(posfee_transfers_total{payer="system"}[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: A transfer has taken money from one of the ledger's own accounts.

      - alert: PosfeeWritesInDoubt
        expr: >-
          increase(posfee_rejections_total{reason=~"COMMIT_IN_DOUBT|NOT_ENOUGH_REPLICAS"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Writes have ended without a sure outcome.

      - alert: PosfeeConsumerStalled
        expr: >-
          max by (ledger, consumer) (posfee_consumer_lag_records offset 15m > 0
          and changes(posfee_consumer_acknowledged_sequence[15m]) == 0)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A consumer has records waiting and acknowledges none.

      - alert: PosfeeInternalErrors
        expr: increase(posfee_rejections_total{reason="INTERNAL"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A gateway has failed a call through a fault of its own.

      - alert: PosfeeOverloaded
        expr: increase(posfee_rejections_total{reason="TOO_MANY_CALLS"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A gateway keeps refusing calls at its limits.

      - alert: PosfeeAccessRefused
        expr: >-
          sum by (ledger) (increase(posfee_rejections_total{reason=~
          "TOKEN_MISSING|TOKEN_INVALID|ROLE_TOO_LOW|ADMIN_REQUIRED|CONSUMER_BOUND|METHOD_CLOSED"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls keep arriving without the right token.

      - alert: PosfeeStoreNearlyFull
        expr: max by (ledger) (posfee_store_memory_bytes / (posfee_store_max_memory_bytes > 0)) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Redis has used 80% of its maxmemory.

      - alert: PosfeeClockSkew
        expr: abs(posfee_clock_skew_seconds) > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A gateway's clock and Redis's disagree.

      - alert: PosfeeLedgerTimeAhead
        expr: max by (ledger) (posfee_ledger_time_ahead_seconds) > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The ledger's time is ahead of Redis's clock.

      - alert: PosfeeRetentionFailing
        expr: posfee_task_ok{task="retention"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Old records are not being archived, so Redis is growing.

      - alert: PosfeeTaskFailing
        expr: posfee_task_ok{task!="retention"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A gateway's background task keeps failing.
