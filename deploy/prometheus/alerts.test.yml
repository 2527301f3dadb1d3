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
      - series: posfee_task_ok{ledger="main",task="retention"}
        values: 1 0 1 0x10
    alert_rule_test:
      - {alertname: PosfeeTaskFailing, eval_time: 2m}
      - alertname: PosfeeTaskFailing
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: warning, ledger: main, task: retention}
            exp_annotations:
              summary: A gateway's background task keeps failing.
