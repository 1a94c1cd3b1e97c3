# Submits the nightly job and ends. If the last one still runs, its lease on the results refuses the new one.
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
      backoffLimit: 3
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
              args: [submit, --job, /etc/rehear/nightly.toml, --address, "http://rehear-head-svc:8265"]
              env:
                - {name: RAY_AUTH_MODE, value: token}
                - name: RAY_AUTH_TOKEN
                  valueFrom:
                    secretKeyRef: {name: rehear, key: auth_token}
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
