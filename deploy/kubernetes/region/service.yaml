apiVersion: v1
kind: Service
metadata:
  name: mencius
spec:
  clusterIP: None
  # A node becomes ready by reaching its peers, so their names must resolve before they are ready.
  publishNotReadyAddresses: true
  ports:
    - { name: lan, port: 7100 }
    - { name: wan, port: 7101 }
    - { name: client, port: 7102 }
    - { name: https, port: 7103 }
