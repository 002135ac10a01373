# A nightly study on a work pool. Edit the parameters and the schedule, then:
#
#   prefect worker start --pool sbc --type process --install-policy never
#   prefect deploy --prefect-file deploy/prefect.yaml --name nightly
#
# The worker creates the pool. It needs sbc-pipeline installed, so there is no code to pull.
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
    concurrency_limit:
      limit: 1 # A run waits for the one before it.
      collision_strategy: ENQUEUE
    work_pool:
      name: sbc
