"""What an experiment can achieve, judged from all of it, including its disturbance. No controller sees this."""
