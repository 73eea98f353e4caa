# For `promtool test rules`: what fires after a minute and after two hours, when all is well with
# the device `well` and the console `a`, and everything is wrong with `bad` and `b`.
rule_files: [../../deploy/prometheus/eegd.rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'eegd_device_alarms{device="well",name="x",kind="physiological",acknowledged="true"}', values: 1x120}
      - {series: 'eegd_device_alarms{device="bad",name="x",kind="physiological",acknowledged="false",instance="a"}', values: 1x120}
      - {series: 'eegd_device_alarms{device="bad",name="x",kind="physiological",acknowledged="false",instance="b"}', values: 1x120}
      - {series: 'eegd_device_alarms{device="bad",name="y",kind="technical",acknowledged="false"}', values: 1x120}
      - {series: 'eegd_device_up{device="well"}', values: 1x120}
      - {series: 'eegd_device_up{device="bad"}', values: 0x120}
      - {series: 'eegd_device_calibrated{device="well"}', values: 1x120}
      - {series: 'eegd_device_calibrated{device="bad"}', values: 0x120}
      - {series: 'eegd_screened_ears_total{device="well",outcome="pass"}', values: 0+9x120}
      - {series: 'eegd_screened_ears_total{device="well",outcome="refer"}', values: 0+1x120}
      - {series: 'eegd_screened_ears_total{device="bad",outcome="pass"}', values: 0+1x120}
      - {series: 'eegd_screened_ears_total{device="bad",outcome="refer"}', values: 0+1x120}
      - {series: 'up{job="eegd",instance="a"}', values: 1x120}
      - {series: 'up{job="eegd",instance="b"}', values: 0x120}
      - {series: 'eegd_console_broker_up{instance="a"}', values: 1x120}
      - {series: 'eegd_console_broker_up{instance="b"}', values: 1x120}
      - {series: 'eegd_console_database_up{instance="b"}', values: 0x120}
      - {series: 'eegd_console_lag_seconds{instance="a"}', values: 0.3x120}
      - {series: 'eegd_console_lag_seconds{instance="b"}', values: 0+1x120}
      - {series: 'eegd_console_skipped_messages_total{instance="a",reason="malformed"}', values: 3x120}
      - {series: 'eegd_console_skipped_messages_total{instance="b",reason="malformed"}', values: 0x110 1x10}
      - {series: eegd_unread_results, values: 0x110 1x10}
      - {series: 'eegd_device_outstanding_results{device="bad"}', values: 2x120}
      - {series: 'eegd_device_under_voltage{device="well"}', values: 0x120}
      - {series: 'eegd_device_under_voltage{device="bad"}', values: 0x110 1 0x9}
      - {series: 'eegd_device_dropped_messages_total{device="well"}', values: 0x120}
      - {series: 'eegd_device_dropped_messages_total{device="bad"}', values: 0x110 9x10}
      - {series: 'eegd_device_dropped_messages_total{device="was-away"}', values: _x110 9x10}
      - {series: 'eegd_device_clock_synced{device="well"}', values: 0x5 1x115}
      - {series: 'eegd_device_clock_synced{device="bad"}', values: 0x120}
      - {series: 'eegd_device_drifted_settings{device="well"}', values: 0x110 1x10}
      - {series: 'eegd_device_drifted_settings{device="bad"}', values: 1x120}
      - {series: 'eegd_certificate_expiry_timestamp_seconds{certificate="well"}', values: 9000000x120}
      - {series: 'eegd_certificate_expiry_timestamp_seconds{certificate="bad"}', values: 2595000x120}
      - {series: 'eegd_console_warnings{instance="a"}', values: 0x120}
      - {series: 'eegd_console_warnings{instance="b"}', values: 1x120}
      - {series: 'eegd_outgoing_oldest_seconds{destination="well"}', values: 60x120}
      - {series: 'eegd_outgoing_oldest_seconds{destination="bad"}', values: 0+60x120}
      - {series: 'eegd_outgoing_results{destination="well",state="refused"}', values: 0x120}
      - {series: 'eegd_outgoing_results{destination="well",state="held"}', values: 1x120}
      - {series: 'eegd_outgoing_results{destination="bad",state="refused"}', values: 1x120}
      - {series: 'eegd_outgoing_results{destination="bad",state="without_id"}', values: 1x120}
      - {series: eegd_feed_waiting, values: 1x120}
      - {series: eegd_feed_last_heard_timestamp_seconds, values: 0x120}
      - {series: eegd_feed_longest_silence_seconds, values: 3600x120}
    promql_expr_test:
      - expr: count by (alertname, device, instance) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="EegdPhysiologicalAlarm",device="bad"}', value: 1}
          - {labels: '{alertname="EegdDeviceNotHeard",device="bad"}', value: 1}
          - {labels: '{alertname="EegdConsoleDown",instance="b"}', value: 1}
          - {labels: '{alertname="EegdConsoleCutOff",instance="b"}', value: 1}
      - expr: count by (alertname, device, instance) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="EegdPhysiologicalAlarm",device="bad"}', value: 1}
          - {labels: '{alertname="EegdTechnicalAlarm",device="bad"}', value: 1}
          - {labels: '{alertname="EegdDeviceNotHeard",device="bad"}', value: 1}
          - {labels: '{alertname="EegdDeviceNotCalibrated",device="bad"}', value: 1}
          - {labels: '{alertname="EegdManyEarsNotPassing",device="bad"}', value: 1}
          - {labels: '{alertname="EegdConsoleDown",instance="b"}', value: 1}
          - {labels: '{alertname="EegdConsoleCutOff",instance="b"}', value: 1}
          - {labels: '{alertname="EegdConsoleBehind",instance="b"}', value: 1}
          - {labels: '{alertname="EegdMessagesSkipped",instance="b"}', value: 1}
          - {labels: '{alertname="EegdResultUnreadable"}', value: 1}
          - {labels: '{alertname="EegdResultsOutstanding",device="bad"}', value: 1}
          - {labels: '{alertname="EegdUnderVoltage",device="bad"}', value: 1}
          - {labels: '{alertname="EegdMessagesDropped",device="bad"}', value: 1}
          - {labels: '{alertname="EegdMessagesDropped",device="was-away"}', value: 1}
          - {labels: '{alertname="EegdClockNotSynced",device="bad"}', value: 1}
          - {labels: '{alertname="EegdSettingsDrift",device="bad"}', value: 1}
          - {labels: '{alertname="EegdCertificateExpiring"}', value: 1}
          - {labels: '{alertname="EegdResultsNotDelivered"}', value: 1}
          - {labels: '{alertname="EegdResultsRefused"}', value: 1}
          - {labels: '{alertname="EegdFeedMessagesWait"}', value: 1}
          - {labels: '{alertname="EegdFeedSilent"}', value: 1}
          - {labels: '{alertname="EegdResultsWithoutId"}', value: 1}
          - {labels: '{alertname="EegdServerNeedsAttention",instance="b"}', value: 1}
