"""HTTP, dashboard, metrics, and Modbus and OPC UA upward."""
