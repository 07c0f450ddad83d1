# The thresholds are starting points. The fleet's figures come from whichever worker is elected, so
# their rules drop `instance`: an alert then survives a change of reporter.
groups:
  - name: sluiceway
    rules:
      - alert: SluicewayNoFleetReport
        expr: absent(sluiceway_fleet_processes)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No worker is reporting. All of them are down, or none can reach Redis.

      - alert: SluicewayQueueSlow
        expr: |
          max without (instance) (sluiceway_queue_latency_seconds) > 300
          unless max without (instance) (sluiceway_queue_paused) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Jobs in {{ $labels.queue }} wait for over five minutes.

      - alert: SluicewayJobFailing
        expr: |
          sum by (job, job_name) (rate(sluiceway_job_failures_total[10m]))
          / sum by (job, job_name) (rate(sluiceway_job_runs_total[10m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over a tenth of the runs of {{ $labels.job_name }} fail.

      - alert: SluicewayJobsDying
        expr: sum by (job, job_name) (increase(sluiceway_job_deaths_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Jobs of {{ $labels.job_name }} have gone to the dead set.

      - alert: SluicewayKillswitchLeftOn
        expr: max by (job, switch, mode) (sluiceway_killswitch_active) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The killswitch for {{ $labels.switch }} has been set for an hour.

      - alert: SluicewayEventLoopBlocked
        expr: sluiceway_process_event_loop_delay_max_seconds > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A job keeps blocking {{ $labels.instance }}, which delays the renewal of its leases.

      - alert: SluicewayRedisNearlyFull
        expr: |
          max without (instance) (sluiceway_redis_memory_used_bytes / (sluiceway_redis_memory_max_bytes > 0)) > 0.85
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Redis has used over 85% of its maxmemory.

      - alert: SluicewayMetricsDropped
        expr: |
          increase(sluiceway_dropped_samples_total[15m]) > 0
          or increase(ruby_collector_dropped_samples_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has reached its cap on series. Look for a label with an id in it."

      - alert: SluicewayCollectorBadMessages
        expr: rate(ruby_collector_bad_metrics_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The collector keeps skipping bad messages. Its log says why.
