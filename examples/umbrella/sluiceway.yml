require: ./src/jobs.ts
concurrency: <%= ENV.fetch('CONCURRENCY', 5) %>
limits:
  default: 2
recurring:
  every-second:
    job: Greet
    cron: "* * * * * *"
    payload: world
