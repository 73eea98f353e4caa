# Collectors that share a database report the same devices, so each rule takes one value of them.
# These rules are for whoever looks after the fleet. They are too slow to be a bedside alarm.
groups:
  - name: eegd-devices
    rules:
      - alert: EegdPhysiologicalAlarm
        expr: max by (device, name) (eegd_device_alarms{kind="physiological", acknowledged="false"}) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.device }} has the alarm {{ $labels.name }}"}
      - alert: EegdTechnicalAlarm
        expr: max by (device, name) (eegd_device_alarms{kind="technical", acknowledged="false"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} has the alarm {{ $labels.name }}"}
      - alert: EegdDeviceNotHeard
        expr: max by (device) (eegd_device_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.device }} is offline or silent"}
      - alert: EegdDeviceNotCalibrated
        expr: max by (device) (eegd_device_calibrated) == 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} has no valid calibration"}
      - alert: EegdResultsOutstanding
        expr: max by (device) (eegd_device_outstanding_results) > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.device }} holds results that have not reached the console"}
      - alert: EegdUnderVoltage
        expr: max by (device) (max_over_time(eegd_device_under_voltage[15m])) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} has had too low a supply voltage"}
      # A device drops messages while it is away, so its count may be above 0 when it first shows.
      - alert: EegdMessagesDropped
        expr: max by (device) (increase(eegd_device_dropped_messages_total[1h])) > 0
          or max by (device) (eegd_device_dropped_messages_total unless eegd_device_dropped_messages_total offset 1h) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} has dropped messages from its outbox"}
      - alert: EegdClockNotSynced
        expr: max by (device) (eegd_device_clock_synced) == 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.device }} is not synchronised"}
      - alert: EegdSettingsDrift
        expr: max by (device) (eegd_device_drifted_settings) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} does not have the settings that are set for it"}
      # A dead earphone looks like deafness. The limits are a starting point, and not a standard.
      - alert: EegdManyEarsNotPassing
        expr: |
          sum by (device) (max by (device, outcome) (increase(eegd_screened_ears_total{outcome!="pass"}[7d])))
            / (sum by (device) (max by (device, outcome) (increase(eegd_screened_ears_total[7d]))) >= 20)
            > 0.3
        labels: {severity: warning}
        annotations: {summary: "Over 30% of a week's ears did not pass on {{ $labels.device }}"}

  - name: eegd-hospital
    rules:
      - alert: EegdFeedMessagesWait
        expr: max(eegd_feed_waiting) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A message of the hospital's feed could not be taken; /feed says why"}
      - alert: EegdFeedSilent
        expr: time() - max(eegd_feed_last_heard_timestamp_seconds) > max(eegd_feed_longest_silence_seconds)
        labels: {severity: critical}
        annotations: {summary: "The hospital's feed is silent, so births may be missing"}
      - alert: EegdResultsNotDelivered
        expr: max by (destination) (eegd_outgoing_oldest_seconds) > 900
        labels: {severity: critical}
        annotations: {summary: "Results have waited 15 minutes for the {{ $labels.destination }} destination"}
      - alert: EegdResultsRefused
        expr: max by (destination) (eegd_outgoing_results{state="refused"}) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.destination }} destination refuses results; /outgoing says why"}
      - alert: EegdResultsWithoutId
        expr: max(eegd_outgoing_results{state="without_id"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A screen has no id, so it cannot go to the hospital; see /outgoing"}

  - name: eegd-console
    rules:
      - alert: EegdConsoleDown
        expr: up{job="eegd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The console {{ $labels.instance }} cannot be scraped"}
      - alert: EegdConsoleCutOff
        expr: eegd_console_broker_up == 0 or eegd_console_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The console {{ $labels.instance }} has lost its broker or database"}
      - alert: EegdCertificateExpiring
        expr: min by (certificate) (eegd_certificate_expiry_timestamp_seconds) - time() < 30 * 86400
        labels: {severity: critical}
        annotations: {summary: "Under 30 days are left of {{ $labels.certificate }}"}
      - alert: EegdServerNeedsAttention
        expr: eegd_console_warnings > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The console {{ $labels.instance }} has a warning for its admin"}
      - alert: EegdConsoleBehind
        expr: eegd_console_lag_seconds > 5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The console {{ $labels.instance }} is falling behind"}
      - alert: EegdMessagesSkipped
        expr: increase(eegd_console_skipped_messages_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The console {{ $labels.instance }} skips messages: {{ $labels.reason }}"}
      - alert: EegdResultUnreadable
        expr: max(delta(eegd_unread_results[1d])) > 0
        labels: {severity: critical}
        annotations: {summary: "A result could not be read; the results page says which"}
