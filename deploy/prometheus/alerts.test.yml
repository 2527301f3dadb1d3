# promtool test rules alerts.test.yml. Each alert is shown quiet, and then firing.
rule_files: [alerts.yml]
tests:
  - name: one gateway of two may go, and both may not
    interval: 1m
    input_series:
      - series: posfee_store_up{ledger="main",instance="a"}
        values: 1x5 stale
      - series: posfee_store_up{ledger="main",instance="b"}
        values: 1x15 stale
    alert_rule_test:
      - {alertname: PosfeeDown, eval_time: 14m}
      - alertname: PosfeeDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main}
            exp_annotations:
              summary: No gateway of the ledger is being scraped.

  - name: a blip of Redis passes, and an outage does not
    interval: 1m
    input_series:
      - series: posfee_store_up{ledger="main"}
        values: 1 0 1 1 0x5
    alert_rule_test:
      - {alertname: PosfeeStoreUnavailable, eval_time: 1m30s}
      - alertname: PosfeeStoreUnavailable
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main}
            exp_annotations:
              summary: A gateway cannot use Redis.

  - name: lost history fires at once
    interval: 1m
    input_series:
      - series: posfee_journal_diverged{ledger="main"}
        values: 0 0 1
    alert_rule_test:
      - {alertname: PosfeeJournalDiverged, eval_time: 1m}
      - alertname: PosfeeJournalDiverged
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main}
            exp_annotations:
              summary: Redis has lost acknowledged writes, and a gateway has stopped.

  - name: one write refused by a full store fires
    interval: 1m
    input_series:
      - series: posfee_rejections_total{ledger="main",reason="STORE_FULL"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeStoreFull, eval_time: 5m}
      - alertname: PosfeeStoreFull
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main, reason: STORE_FULL}
            exp_annotations:
              summary: Writes are refused for want of memory or disk.

  - name: an hour between rounds is fine, and a missed round is not
    interval: 1m
    input_series:
      - series: posfee_last_round_age_seconds{ledger="main",instrument="BTC",kind="position_fee"}
        values: 0+60x90
      - series: posfee_last_round_age_seconds{ledger="main",instrument="BTC",kind="funding"}
        values: 20000+60x90
    alert_rule_test:
      - {alertname: PosfeeRoundOverdue, eval_time: 69m}
      - alertname: PosfeeRoundOverdue
        eval_time: 77m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main, instrument: BTC}
            exp_annotations:
              summary: An instrument has missed its hourly round.

  - name: an empty fund is not a negative one
    interval: 1m
    input_series:
      - series: posfee_insurance_fund_balance{ledger="main",asset="USD"}
        values: 14 0 -0.01
    alert_rule_test:
      - {alertname: PosfeeInsuranceFundNegative, eval_time: 1m}
      - alertname: PosfeeInsuranceFundNegative
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main, asset: USD}
            exp_annotations:
              summary: The insurance fund is below zero.

  - name: one refused round fires
    interval: 1m
    input_series:
      - series: posfee_round_failures_total{ledger="main",kind="funding"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeRoundRefused, eval_time: 5m}
      - alertname: PosfeeRoundRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, kind: funding}
            exp_annotations:
              summary: A round was refused.

  - name: a restart is no liquidation
    interval: 1m
    input_series:
      - series: posfee_liquidations_total{ledger="main",asset="USD"}
        values: 3x2 0x2 1x5
    alert_rule_test:
      - {alertname: PosfeeLiquidations, eval_time: 5m}
      - alertname: PosfeeLiquidations
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, asset: USD}
            exp_annotations:
              summary: A round has liquidated accounts.

  - name: one write in doubt fires
    interval: 1m
    input_series:
      - series: posfee_rejections_total{ledger="main",reason="COMMIT_IN_DOUBT"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeWritesInDoubt, eval_time: 5m}
      - alertname: PosfeeWritesInDoubt
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, reason: COMMIT_IN_DOUBT}
            exp_annotations:
              summary: Writes have ended without a sure outcome.

  - name: a consumer may lag while it moves, or rest while nothing waits
    interval: 1m
    input_series:
      - series: posfee_consumer_lag_records{ledger="main",consumer="books"}
        values: 500x60
      - series: posfee_consumer_acknowledged_sequence{ledger="main",consumer="books"}
        values: 0+10x30 300x30
      - series: posfee_consumer_lag_records{ledger="main",consumer="idle"}
        values: 0x60
      - series: posfee_consumer_acknowledged_sequence{ledger="main",consumer="idle"}
        values: 800x60
    alert_rule_test:
      - {alertname: PosfeeConsumerStalled, eval_time: 40m}
      - alertname: PosfeeConsumerStalled
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, consumer: books}
            exp_annotations:
              summary: A consumer has records waiting and acknowledges none.

  - name: a caller's mistake is no internal error
    interval: 1m
    input_series:
      - series: posfee_rejections_total{ledger="main",reason="INVALID_FIELD"}
        values: 0+5x10
      - series: posfee_rejections_total{ledger="main",reason="INTERNAL"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeInternalErrors, eval_time: 5m}
      - alertname: PosfeeInternalErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, reason: INTERNAL}
            exp_annotations:
              summary: A gateway has failed a call through a fault of its own.

  - name: one burst passes, and steady refusals do not
    interval: 1m
    input_series:
      - series: posfee_rejections_total{ledger="main",reason="TOO_MANY_CALLS"}
        values: 0 50x10 50+9x10
    alert_rule_test:
      - {alertname: PosfeeOverloaded, eval_time: 6m}
      - alertname: PosfeeOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, reason: TOO_MANY_CALLS}
            exp_annotations:
              summary: A gateway keeps refusing calls at its limits.

  - name: one mistyped token passes, and a stream of them does not
    interval: 1m
    input_series:
      - series: posfee_rejections_total{ledger="main",reason="TOKEN_INVALID"}
        values: 0 1x15 1+3x15
    alert_rule_test:
      - {alertname: PosfeeAccessRefused, eval_time: 12m}
      - alertname: PosfeeAccessRefused
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main}
            exp_annotations:
              summary: Calls keep arriving without the right token.

  - name: a task may fail once, and may not go on failing
    interval: 1m
    input_series:
      - series: posfee_task_ok{ledger="main",task="schedules"}
        values: 1 0 1 0x10
    alert_rule_test:
      - {alertname: PosfeeTaskFailing, eval_time: 2m}
      - alertname: PosfeeTaskFailing
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, task: schedules}
            exp_annotations:
              summary: A gateway's background task keeps failing.

  - name: retention may fail once, and may not go on failing
    interval: 1m
    input_series:
      - series: posfee_task_ok{ledger="main",task="retention"}
        values: 1 0 1 0x10
    alert_rule_test:
      - {alertname: PosfeeRetentionFailing, eval_time: 2m}
      - alertname: PosfeeRetentionFailing
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, task: retention}
            exp_annotations:
              summary: Old records are not being archived, so Redis is growing.

  - name: a miss fires for an hour, even on a gateway that has only just started
    interval: 1m
    input_series:
      - series: posfee_schedule_last_miss_age_seconds{ledger="main",schedule="hourly"}
        values: _x5 0+60x70
    alert_rule_test:
      - {alertname: PosfeeSlotMissed, eval_time: 4m}
      - {alertname: PosfeeSlotMissed, eval_time: 66m}
      - alertname: PosfeeSlotMissed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, ledger: main, schedule: hourly}
            exp_annotations:
              summary: A schedule has missed a slot, whose fees were not charged.

  - name: a slot may take a moment, and not minutes
    interval: 1m
    input_series:
      - series: posfee_schedule_overdue_seconds{ledger="main",schedule="hourly"}
        values: 0 2 0 30 90
    alert_rule_test:
      - {alertname: PosfeeSlotOverdue, eval_time: 1m}
      - alertname: PosfeeSlotOverdue
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, schedule: hourly}
            exp_annotations:
              summary: A schedule's slot is due, and its round has not run.

  - name: a round is no reversal
    interval: 1m
    input_series:
      - series: posfee_round_duration_seconds_count{ledger="main",kind="position_fee"}
        values: 0+1x10
      - series: posfee_round_duration_seconds_count{ledger="main",kind="reversal"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeRoundReversed, eval_time: 5m}
      - alertname: PosfeeRoundReversed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: info, ledger: main}
            exp_annotations:
              summary: A round has been reversed.

  - name: one settlement fires
    interval: 1m
    input_series:
      - series: posfee_settlements_total{ledger="main"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeInstrumentSettled, eval_time: 5m}
      - alertname: PosfeeInstrumentSettled
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: info, ledger: main}
            exp_annotations:
              summary: An instrument has been settled.

  - name: customers' transfers pass, and one from the fund does not
    interval: 1m
    input_series:
      - series: posfee_transfers_total{ledger="main",payer="customer"}
        values: 0+9x10
      - series: posfee_transfers_total{ledger="main",payer="system"}
        values: 0x5 1x5
    alert_rule_test:
      - {alertname: PosfeeSystemMoneyTransferred, eval_time: 5m}
      - alertname: PosfeeSystemMoneyTransferred
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: info, ledger: main}
            exp_annotations:
              summary: A transfer has taken money from one of the ledger's own accounts.

  - name: a Redis with no limit is never nearly full
    interval: 1m
    input_series:
      - series: posfee_store_memory_bytes{ledger="main"}
        values: 79x10 81x10
      - series: posfee_store_max_memory_bytes{ledger="main"}
        values: 100x20
      - series: posfee_store_memory_bytes{ledger="embedded"}
        values: 500x20
      - series: posfee_store_max_memory_bytes{ledger="embedded"}
        values: 0x20
    alert_rule_test:
      - {alertname: PosfeeStoreNearlyFull, eval_time: 10m}
      - alertname: PosfeeStoreNearlyFull
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main}
            exp_annotations:
              summary: Redis has used 80% of its maxmemory.

  - name: a slow clock is as wrong as a fast one
    interval: 1m
    input_series:
      - series: posfee_clock_skew_seconds{ledger="main"}
        values: 0.3x5 -40x5
    alert_rule_test:
      - {alertname: PosfeeClockSkew, eval_time: 5m}
      - alertname: PosfeeClockSkew
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main}
            exp_annotations:
              summary: A gateway's clock and Redis's disagree.

  - name: a ledger may be a second ahead after a failover, and not days
    interval: 1m
    input_series:
      - series: posfee_ledger_time_ahead_seconds{ledger="main"}
        values: 1x5 691200x5
    alert_rule_test:
      - {alertname: PosfeeLedgerTimeAhead, eval_time: 5m}
      - alertname: PosfeeLedgerTimeAhead
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main}
            exp_annotations:
              summary: The ledger's time is ahead of Redis's clock.
