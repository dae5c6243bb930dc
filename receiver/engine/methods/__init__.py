"""The methods: each turns slot after slot into an estimate and its status, using the estimators."""
