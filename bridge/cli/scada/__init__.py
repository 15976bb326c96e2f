"""What a SCADA engineer is handed: the register map's notes, and import files for six products.

`handover` describes the site as a Modbus master sees it. Each other module turns that description
into one product's file, and says what to set there. The package reads a plan, and never touches a
running bridge.
"""
