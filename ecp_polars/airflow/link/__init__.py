"""The link from a task to its report, and the page in Airflow that the link opens."""
