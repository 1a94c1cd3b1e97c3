# Submits the nightly job, shows its log, and fails if it does. See docs/operations.md.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: rehear-nightly
spec:
  schedule: "0 1 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 43200
  jobTemplate:
    spec:
      backoffLimit: 3 # A job that could not go on is resumed.
      podFailurePolicy:
        rules:
          # The job goes on when this pod is drained, evicted or deleted, and the next pod attaches to it.
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
          - action: Ignore
            onExitCodes: {containerName: submit, operator: In, values: [75]}
          # Another try would skip the recordings that failed and look healthy, or undo a cancellation.
          - action: FailJob
            onExitCodes: {containerName: submit, operator: In, values: [2, 3, 130, 143]}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: submit
              image: rehear
              args: [submit, --wait, --job, /etc/rehear/nightly.toml, --address, "http://rehear-head-svc:8265"]
              env:
                - {name: RAY_AUTH_MODE, value: token}
                - name: RAY_AUTH_TOKEN
                  valueFrom:
                    secretKeyRef: {name: rehear, key: auth_token}
                - name: NOTIFY_URL # For `notify` in nightly.toml.
                  valueFrom:
                    secretKeyRef: {name: rehear-notify, key: url, optional: true}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: 100m, memory: 512Mi}
                limits: {memory: 512Mi}
              volumeMounts:
                - {name: job, mountPath: /etc/rehear, readOnly: true}
          volumes:
            - name: job
              configMap: {name: rehear-job}
