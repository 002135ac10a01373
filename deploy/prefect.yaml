# A nightly study on a work pool. Edit the parameters and the schedule, then:
#
#   prefect worker start --pool sbc --type process --limit 1 --install-policy never
#   prefect deploy --prefect-file deploy/prefect.yaml --name nightly
#
# The worker creates the pool. It needs sbc-pipeline installed, so there is no code to pull.
# With `--limit 1` a run waits for the one before it. A `concurrency_limit` here would do that too,
# but on a server with default settings its slot stays taken after a reboot during a run.
name: sbc-pipeline
pull: []

deployments:
  - name: nightly
    entrypoint: flows.scheduled.scheduled_study
    parameters:
      study: /data/study.toml # as the worker sees it
      out: /data/runs # or s3://bucket/runs
      # scheduler: tls://scheduler:8786 # or workers, or cluster; by default the worker's own cores
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    work_pool:
      name: sbc
