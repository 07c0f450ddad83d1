export * from '@sluiceway/jobs/testing';
export * from '@sluiceway/metrics-exporter/testing';
