# One run on 64 ranks, 4 pods of 16, for Kubeflow's MPI Operator.
#
# It needs the image in a registry that the cluster can pull from (change the two `image` lines), and a
# ReadWriteMany claim "distpf-data" that user 1000 can write and that holds job.toml.
# A launcher that is restarted resumes the run from its checkpoint.
apiVersion: kubeflow.org/v2beta1
kind: MPIJob
metadata:
  name: distpf
spec:
  slotsPerWorker: 16
  sshAuthMountPath: /home/distpf/.ssh
  runPolicy:
    cleanPodPolicy: Running
    backoffLimit: 6
  mpiReplicaSpecs:
    Launcher:
      replicas: 1
      restartPolicy: OnFailure
      template:
        spec:
          terminationGracePeriodSeconds: 120
          securityContext: {runAsUser: 1000}
          containers:
            - name: launcher
              image: distpf
              # ssh drops the image's environment, so -x carries over what finds the compiled kernels.
              args:
                - mpiexec
                - -n
                - "64"
                - --mca
                - plm_rsh_args
                - -p 2222 -o ConnectionAttempts=10 -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
                - -x
                - DISTPF_CACHE
                - -x
                - NUMBA_CPU_NAME
                - -x
                - NUMBA_CPU_FEATURES
                - /opt/distpf/bin/distpf
                - run
                - /data/job.toml
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: distpf-data}
    Worker:
      replicas: 4
      template:
        spec:
          securityContext: {runAsUser: 1000}
          containers:
            - name: worker
              image: distpf
              args:
                - /usr/sbin/sshd
                - -De
                - -f
                - /dev/null
                - -oPort=2222
                - -oHostKey=/home/distpf/.ssh/id_rsa
                - -oPidFile=none
                - -oStrictModes=no
                - -oPasswordAuthentication=no
              resources:
                limits: {cpu: 16, memory: 16Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: shared-memory, mountPath: /dev/shm}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: distpf-data}
            - name: shared-memory
              emptyDir: {medium: Memory}
