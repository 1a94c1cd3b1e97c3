groups:
  - name: rehear
    rules:
      # A job's process may live for only a scrape or two, in which increase() sees nothing. So a series
      # that is younger than the hour counts from zero.
      - record: status:rehear_recordings:increase1h
        expr: |
          sum by (job, status) (
            (max_over_time(rehear_recordings_total[1h]) unless rehear_recordings_total offset 1h)
            or increase(rehear_recordings_total[1h])
          )
      - record: job:rehear_word_confidence_sum:increase1h
        expr: |
          sum by (job) (
            (max_over_time(rehear_word_confidence_sum[1h]) unless rehear_word_confidence_sum offset 1h)
            or increase(rehear_word_confidence_sum[1h])
          )
      - record: job:rehear_word_confidence_count:increase1h
        expr: |
          sum by (job) (
            (max_over_time(rehear_word_confidence_count[1h]) unless rehear_word_confidence_count offset 1h)
            or increase(rehear_word_confidence_count[1h])
          )

      - alert: RehearJobStalled
        # Well after --stall-timeout (15 minutes) should have replaced a hung worker.
        expr: rehear_recordings_pending > 0 and time() - rehear_last_progress_timestamp_seconds > 30 * 60
        labels: {severity: critical}
        annotations:
          summary: A job has recordings left, and has read no audio for 30 minutes.

      - alert: RehearFailureRateHigh
        expr: |
          (sum by (job) (status:rehear_recordings:increase1h{status="failed"}) >= 5)
          / sum by (job) (status:rehear_recordings:increase1h) > 0.05
        labels: {severity: warning}
        annotations:
          summary: Over 5% of the last hour's recordings failed. `rehear report` lists the causes.

      - alert: RehearNightMissed
        # It looks back a week, so that it also fires when the scheduler itself is gone.
        expr: |
          time() - max by (schedule) (
            max_over_time(rehear_last_success_timestamp_seconds{schedule!="manual"}[7d])
          ) > 30 * 3600
        labels: {severity: critical}
        annotations:
          summary: Schedule {{ $labels.schedule }} has not finished a run for 30 hours.

      - alert: RehearConfidenceDropped
        expr: |
          job:rehear_word_confidence_sum:increase1h / (job:rehear_word_confidence_count:increase1h >= 1000)
          < sum_over_time(job:rehear_word_confidence_sum:increase1h[7d] offset 2h)
            / sum_over_time(job:rehear_word_confidence_count:increase1h[7d] offset 2h) - 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The last hour's mean word confidence is more than 0.1 under the past week's.
