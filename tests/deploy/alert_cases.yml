# For `promtool test rules`.
rule_files:
  - ../../deploy/prometheus/alerts.yml
evaluation_interval: 5m

tests:
  - name: a job stalls, while one that works and an idle scheduler stay quiet
    interval: 1m
    input_series:
      - {series: 'rehear_recordings_pending{instance="stuck"}', values: 7x60}
      - {series: 'rehear_last_progress_timestamp_seconds{instance="stuck"}', values: 0+60x10 600x50}
      - {series: 'rehear_recordings_pending{instance="working"}', values: 7x60}
      - {series: 'rehear_last_progress_timestamp_seconds{instance="working"}', values: 0+60x60}
      - {series: 'rehear_recordings_pending{instance="idle"}', values: 0x60}
      - {series: 'rehear_last_progress_timestamp_seconds{instance="idle"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 35m, alertname: RehearJobStalled}
      - eval_time: 45m
        alertname: RehearJobStalled
        exp_alerts:
          - exp_labels: {instance: stuck, severity: critical}
            exp_annotations:
              summary: A job has recordings left, and has read no audio for 30 minutes.

  - name: failures count in a long job and in one that was scraped once, but not when few or old
    interval: 1m
    input_series:
      - {series: 'rehear_recordings_total{job="long",status="ok"}', values: 0+10x120}
      - {series: 'rehear_recordings_total{job="long",status="failed"}', values: 0x60 1+1x59}
      - {series: 'rehear_recordings_total{job="short",status="ok"}', values: _x100 20 stale}
      - {series: 'rehear_recordings_total{job="short",status="failed"}', values: _x100 6 stale}
      - {series: 'rehear_recordings_total{job="few",status="ok"}', values: _x100 3 stale}
      - {series: 'rehear_recordings_total{job="few",status="failed"}', values: _x100 1 stale}
      - {series: 'rehear_recordings_total{job="recovered",status="ok"}', values: 0+10x120}
      - {series: 'rehear_recordings_total{job="recovered",status="failed"}', values: 500x120}
    alert_rule_test:
      - eval_time: 2h
        alertname: RehearFailureRateHigh
        exp_alerts:
          - exp_labels: {job: long, severity: warning}
            exp_annotations: &failures
              summary: Over 5% of the last hour's recordings failed. `rehear report` lists the causes.
          - exp_labels: {job: short, severity: warning}
            exp_annotations: *failures

  - name: a night is missed, also when the scheduler is gone
    interval: 1h
    input_series:
      - {series: 'rehear_last_success_timestamp_seconds{schedule="kept"}', values: 1x23 86400x12}
      - {series: 'rehear_last_success_timestamp_seconds{schedule="gone"}', values: 1 stale}
      - {series: 'rehear_last_success_timestamp_seconds{schedule="manual"}', values: 1 stale}
    alert_rule_test:
      - {eval_time: 29h, alertname: RehearNightMissed}
      - eval_time: 31h
        alertname: RehearNightMissed
        exp_alerts:
          - exp_labels: {schedule: gone, severity: critical}
            exp_annotations:
              summary: Schedule gone has not finished a run for 30 hours.

  - name: confidence falls from 0.9 to 0.6 after six hours
    interval: 5m
    input_series:
      - {series: 'rehear_word_confidence_count{job="falls"}', values: 0+1000x96}
      - {series: 'rehear_word_confidence_sum{job="falls"}', values: 0+900x72 65400+600x23}
      - {series: 'rehear_word_confidence_count{job="always low"}', values: 0+1000x96}
      - {series: 'rehear_word_confidence_sum{job="always low"}', values: 0+600x96}
      - {series: 'rehear_word_confidence_count{job="few words"}', values: 0+10x96}
      - {series: 'rehear_word_confidence_sum{job="few words"}', values: 0+9x72 654+6x23}
    alert_rule_test:
      - {eval_time: 6h, alertname: RehearConfidenceDropped}
      - eval_time: 7h
        alertname: RehearConfidenceDropped
        exp_alerts:
          - exp_labels: {job: falls, severity: warning}
            exp_annotations:
              summary: The last hour's mean word confidence is more than 0.1 under the past week's.
