apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mencius
spec:
  serviceName: mencius
  # Scaling alone changes no membership: see mencius member add and remove.
  replicas: 3
  # No node is ready until a majority runs, so they cannot start one after another.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      # The peers' names are complete, so the search list would only delay each look-up.
      dnsConfig:
        options: [{ name: ndots, value: "2" }]
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: mencius
      initContainers:
        # Founders wait here for found.sh. Once that has run, a pod with an empty volume goes on, and joins.
        - name: await-founding
          image: mencius-n
          command:
            - sh
            - -c
            - |
              trap 'exit 1' TERM
              founded() { [ -e /var/lib/mencius/founded ] || [ -e /etc/mencius/cluster/founded ]; }
              founded || echo "This volume is empty; see docs/deployment.md, Kubernetes"
              until founded; do sleep 2; done
              sleep 1 # lets the command of found.sh return before this container ends
          env: &env
            - name: NODE
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts: &mounts
            - { name: data, mountPath: /var/lib/mencius }
            - { name: config, mountPath: /etc/mencius/cluster.yaml, subPath: cluster.yaml, readOnly: true }
            - { name: keys, mountPath: /etc/mencius/keys, readOnly: true }
            - { name: founded, mountPath: /etc/mencius/cluster, readOnly: true }
      containers:
        - name: mencius
          image: mencius-n
          args: [serve, --config, /etc/mencius/cluster.yaml, --node, $(NODE), --data, /var/lib/mencius/data]
          env: *env
          securityContext: *confined
          volumeMounts: *mounts
          ports:
            - { name: lan, containerPort: 7100 }
            - { name: wan, containerPort: 7101 }
            - { name: client, containerPort: 7102 }
            - { name: https, containerPort: 7103 }
          # No CPU limit: a throttled node misses heartbeats, and its peers suspect it.
          resources:
            requests: { cpu: "1", memory: 1Gi }
          startupProbe:
            httpGet: { scheme: HTTPS, port: https, path: /healthz }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /healthz }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { scheme: HTTPS, port: https, path: /readyz }
            periodSeconds: 5
            timeoutSeconds: 3
      volumes:
        - name: config
          configMap: { name: mencius-config }
        - name: founded
          configMap: { name: mencius-founded, optional: true }
        - name: keys
          secret:
            defaultMode: 288 # 0440: a node refuses keys that every user can read
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
