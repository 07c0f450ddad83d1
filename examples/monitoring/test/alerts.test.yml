# For `promtool test rules`: each alert fires in a sick fleet, and none in a healthy one.
rule_files: [../alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - { series: 'sluiceway_queue_latency_seconds{queue="q"}', values: 400x70 }
      - { series: 'sluiceway_queue_paused{queue="q"}', values: 0x70 }
      - { series: 'sluiceway_job_runs_total{job_name="A"}', values: 0+10x70 }
      - { series: 'sluiceway_job_failures_total{job_name="A"}', values: 0+2x70 }
      - { series: 'sluiceway_job_deaths_total{job_name="A"}', values: 0+1x70 }
      - { series: 'sluiceway_killswitch_active{switch="A",mode="hold"}', values: 1x70 }
      - { series: sluiceway_process_event_loop_delay_max_seconds, values: 2x70 }
      - { series: sluiceway_redis_memory_used_bytes, values: 90x70 }
      - { series: sluiceway_redis_memory_max_bytes, values: 100x70 }
      - { series: sluiceway_dropped_samples_total, values: 0+1x70 }
      - { series: ruby_collector_bad_metrics_total, values: 0+1x70 }
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 65m
        exp_samples: [{ labels: "{}", value: 9 }]

  - interval: 1m
    input_series:
      - { series: sluiceway_fleet_processes, values: 2x70 }
      - { series: 'sluiceway_queue_latency_seconds{queue="paused"}', values: 400x70 }
      - { series: 'sluiceway_queue_paused{queue="paused"}', values: 1x70 }
      - { series: 'sluiceway_job_runs_total{job_name="A"}', values: 0+100x70 }
      - { series: 'sluiceway_job_failures_total{job_name="A"}', values: 0+2x70 }
      - { series: 'sluiceway_job_deaths_total{job_name="A"}', values: 3x70 }
      - { series: sluiceway_process_event_loop_delay_max_seconds, values: 0.1x70 }
      - { series: sluiceway_redis_memory_used_bytes, values: 90x70 }
      - { series: sluiceway_redis_memory_max_bytes, values: 0x70 }
      - { series: sluiceway_dropped_samples_total, values: 0x70 }
      - { series: ruby_collector_bad_metrics_total, values: 1x70 }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 65m
        exp_samples: []
