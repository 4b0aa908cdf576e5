"""The daemon's faces: HTTP, the dashboard, metrics, a webhook, and Modbus and OPC UA upward."""
